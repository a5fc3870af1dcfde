# A rival for forecasts: each site keeps its latest residual.
_target_: spadapt.experiments.extensions.forecasting.Persistence
name: persistence
