"""The observation layer: real readings in and out of the Gaussian model."""
