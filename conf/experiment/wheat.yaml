# @package _global_
defaults:
  - override /dataset: gwhd
  - override /backbone: resnet152
  - override /adapter: reg

name: wheat
protocol:
  _target_: spadapt.experiments.wheat.reconstruction.ReconstructionProtocol
  split: [0.7, 0.15, 0.15]
  figure_seed: 1
paper:
  family: bernoulli
  rank: variance
  n_trials: 30
  schedule:
    batch_size: 32
    min_iterations: 50
    max_iterations: 200
  search:
    penalty_range: [1.0e-4, 1.0e+2]
