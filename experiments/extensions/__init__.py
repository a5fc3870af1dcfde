"""Protocols that measure forecasts, joint uncertainty and fine-tuning."""
