"""Learning the spatial basis: splines, the basis step and the solvers."""
