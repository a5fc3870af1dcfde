# @package _global_
# The same fits as in synthetic_convergence, scored on the test period.
defaults:
  - synthetic_convergence
  - _self_

name: synthetic
protocol:
  _target_: spadapt.experiments.field.FieldProtocol
  gap_share: 0.2
