"""Panels, predictions and the places they refer to."""
