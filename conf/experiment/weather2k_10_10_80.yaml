# @package _global_
defaults:
  - override /dataset: weather2k
  - override /backbone: stdk

name: weather2k_10_10_80
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  split: [0.1, 0.1, 0.8]
  gap_share: 0.2
paper:
  rank: 14
