"""The mean, which is taken off before conditioning: a baseline, a trend, a trend network."""
