"""Timings beside the rivals."""
