_target_: spadapt.experiments.wheat.first_stage.EncoderWithHead
name: resnet152
weights: null  # a URL or a file, safetensors or torch's; null takes the published one
epochs: 10
batch_size: 32
learning_rate: 1.0e-3
bfloat16: false  # true is faster on processors that multiply that type, and makes a stand-in
