# @package _global_
defaults:
  - override /dataset: synthetic
  - override /backbone: ols
  - override /adapter: reg

name: synthetic_convergence
protocol:
  _target_: spadapt.experiments.synthetic.ConvergenceProtocol
  split: [0.7, 0.15, 0.15]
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
