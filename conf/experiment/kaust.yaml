# @package _global_
defaults:
  - override /dataset: kaust
  - override /backbone: stdk

name: kaust
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  split: [0.1, 0.1, 0.8]
  gap_share: 0.2
paper:
  rank: 46
