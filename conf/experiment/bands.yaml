# @package _global_
defaults:
  - override /dataset: simulated
  - override /backbone: ols

name: bands
protocol:
  _target_: spadapt.experiments.extensions.bands.BandProtocol
  split: [0.4, 0.2, 0.4]
  held_out_share: 0.2
  figure_seed: 1
paper:
  rank: 13
