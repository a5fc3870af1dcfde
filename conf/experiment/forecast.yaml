# @package _global_
# The splits are those of weather2k_holdout, so the two share their first stages.
defaults:
  - override /dataset: weather2k
  - override /backbone: stdk

name: forecast
protocol:
  _target_: spadapt.experiments.extensions.forecasting.ForecastProtocol
  split: [0.1, 0.1, 0.8]
  held_out_share: 0.2
  horizon: 7
  origin_every: 5
  season: null
paper:
  rank: 13
  temporal: auto
