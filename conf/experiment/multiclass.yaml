# @package _global_
defaults:
  - override /dataset: classes
  - override /backbone: softmax

name: multiclass
protocol:
  _target_: spadapt.experiments.classes.ClassProtocol
  split: [0.6, 0.2, 0.2]
  held_out_share: 0.2
  revealed: 0.25
  figure_seed: 1
paper:
  family: multiclass
  rank: 16
