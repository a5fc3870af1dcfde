"""Scoring an adapter's settings beside simple methods, on readings that its fit never saw."""
