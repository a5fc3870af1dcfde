"""Forecasts of the models that take each step alone: the paper's, and all of format 1."""
