"""Commands: the user's tool, the report and the benchmarks."""
