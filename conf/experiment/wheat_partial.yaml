# @package _global_
defaults:
  - override /dataset: gwhd
  - override /backbone: efficientnet_lite0

name: wheat_partial
protocol:
  _target_: spadapt.experiments.wheat.partial_labels.PartialLabelProtocol
  split: [0.7, 0.15, 0.15]
  revealed: [0.05, 0.1, 0.25, 0.5]
paper:
  family: bernoulli
