# @package _global_
defaults:
  - override /dataset: gwhd
  - override /backbone: resnet152
  - override /adapter: bce_variance

name: wheat_ablation
dataset:
  n_images: 500
protocol:
  _target_: spadapt.experiments.wheat.reconstruction.ReconstructionProtocol
  split: [0.7, 0.15, 0.15]
  figure_seed: null
paper:
  family: bernoulli
  rank: 16
  schedule:
    batch_size: 64
    min_iterations: 80
    max_iterations: 200
    freeze_after: 80
