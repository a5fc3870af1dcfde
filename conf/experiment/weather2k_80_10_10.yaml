# @package _global_
defaults:
  - override /dataset: weather2k
  - override /backbone: stdk

name: weather2k_80_10_10
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  split: [0.8, 0.1, 0.1]
  gap_share: 0.2
paper:
  rank: 14
