"""Forecasts, joint uncertainty and fine-tuning, built on a fitted model."""
