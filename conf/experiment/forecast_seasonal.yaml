# @package _global_
# A first stage that knows the seasons, on four years of daily readings.
defaults:
  - override /dataset: noaa
  - override /backbone: ols

name: forecast_seasonal
dataset:
  n_steps: 1461
protocol:
  _target_: spadapt.experiments.extensions.forecasting.ForecastProtocol
  split: [0.5, 0.25, 0.25]
  held_out_share: 0.2
  horizon: 7
  origin_every: 5
  season: 365.25
paper:
  rank: 13
  temporal: auto
