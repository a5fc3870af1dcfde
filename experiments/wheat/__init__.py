"""The wheat-head experiments."""
