"""Simple ways to fill a gap, which the model is scored against and may lean on."""
