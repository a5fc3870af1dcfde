"""The public tables behind `results/` and the accuracy page, built from pinned files."""
