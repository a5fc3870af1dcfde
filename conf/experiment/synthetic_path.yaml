# @package _global_
defaults:
  - override /dataset: synthetic
  - override /backbone: ols
  - override /adapter: reg

name: synthetic_path
protocol:
  _target_: spadapt.experiments.synthetic.PathProtocol
  split: [0.7, 0.15, 0.15]
  penalty_range: [1.0e-6, 1.0e+6]
  n_penalties: 13
paper:
  rank: 1
