# @package _global_
# The splits are those of weather2k_holdout, so the two share their first stages.
defaults:
  - override /dataset: weather2k
  - override /backbone: stdk

name: fine_tuning
protocol:
  _target_: spadapt.experiments.extensions.fine_tuning.FineTuningProtocol
  split: [0.1, 0.1, 0.8]
  held_out_share: 0.2
  n_iterations: 20
  learning_rate: 1.0e-4
paper:
  rank: 13
