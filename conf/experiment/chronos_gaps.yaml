# @package _global_
# A forecaster needs a station's own past, so none is held out.
defaults:
  - override /dataset: weather2k
  - override /backbone: chronos

name: chronos_gaps
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  split: [0.6, 0.2, 0.2]
  gap_share: 0.2
