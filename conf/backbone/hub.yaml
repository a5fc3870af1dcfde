# Any encoder of timm or of Hugging Face, as in backbone.name=microsoft/resnet-50.
_target_: spadapt.experiments.wheat.first_stage.EncoderWithHead
name: ???  # it may end in @revision
weights: null
stand_in: true
epochs: 10
batch_size: 32
learning_rate: 1.0e-3
