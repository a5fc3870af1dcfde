"""Readers, simulators, downloads and splits."""
