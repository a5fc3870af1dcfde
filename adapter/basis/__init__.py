"""Learning the spatial basis: splines, the basis step and the solvers.

These short cuts give what the dense formulas do:

- Ω's eigenbasis is computed once for a set of sites, and not at all if λ₁ = 0. Complete Gaussian
  data with no trend is rotated to it once, and not batch by batch.
- Above 200 sites a block Davidson iteration finds the K vectors, unless K is so large that LAPACK
  is quicker. With K = 1, Newton's method on the secular equation needs only a batch's matrices.
- The projection off the basis is two thin products, and an iteration touches its batch only.
- On complete Gaussian data in one batch, the first basis is already the fixed point. Once the basis
  is frozen, Gaussian iterations with no trend have a closed form, and a trial of the search stops.
- The E step is by conjugate gradients on all rows at once, with no factorisation for each pattern
  of gaps. ADMM takes one for each basis step; the direct solver goes on until the fill settles.

Sites on a line or a plane get a spline along it. Sites that all but coincide share a knot, where
the spline takes their least-squares value. Beyond `sizes.SPLINE_LATTICE` sites, the splines are
computed on a lattice and interpolated linearly.

The basis step is in float64 and the trend network in float32. Arrays stay on their device, but for
the one-column, frozen and lattice paths, which run on the CPU.
"""
