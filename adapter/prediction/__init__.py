"""From a fitted model and a panel to predictions, forecasts and samples."""
