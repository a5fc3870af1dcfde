# @package _global_
defaults:
  - override /dataset: weather2k
  - override /backbone: stdk

name: weather2k_holdout
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  split: [0.1, 0.1, 0.8]
  held_out_share: 0.2
  figure_seed: 1
paper:
  rank: 13
