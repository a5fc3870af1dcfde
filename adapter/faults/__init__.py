"""Readings that their surroundings contradict: spikes, stuck sensors and lasting shifts."""
