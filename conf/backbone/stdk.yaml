_target_: spadapt.backbones.stdk.Stdk
name: stdk
hidden: [256, 256, 128]
dropout: 0.1
learning_rate: 1.0e-3
weight_decay: 1.0e-4
batch_size: 512
max_epochs: 350
patience: 30
time: steps  # raw step numbers, as in the paper's runs; or scaled, from 0 to 1 over the series
