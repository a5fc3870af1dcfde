# @package _global_
defaults:
  - override /dataset: synthetic
  - override /backbone: ols

name: synthetic
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  split: [0.7, 0.15, 0.15]
  gap_share: 0.2
paper:
  rank: 1
  n_trials: 20
  schedule:
    rho: 1.0
    batch_size: 64
    min_iterations: 20
    freeze_after: 200
  trend:
    learning_rate: 1.0e-2
