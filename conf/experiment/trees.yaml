# @package _global_
# Trees cannot extrapolate, so they get the paper's split with the longest training period.
defaults:
  - override /dataset: weather2k
  - override /backbone: trees

name: trees
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  split: [0.8, 0.1, 0.1]
  held_out_share: 0.2
  gap_share: 0.2
  figure_seed: 0
