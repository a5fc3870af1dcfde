# @package _global_
# The split is that of chronos_gaps, so the two share the forecasts before the test period.
defaults:
  - override /dataset: weather2k
  - override /backbone: chronos

name: chronos_forecast
protocol:
  _target_: spadapt.experiments.extensions.forecasting.ForecastProtocol
  split: [0.6, 0.2, 0.2]
  held_out_share: 0.0
  horizon: ${backbone.horizon}
  origin_every: ${backbone.horizon}
