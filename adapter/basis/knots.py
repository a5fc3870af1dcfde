"""Where a spline lives: the flat that the sites span, and the knots chosen among them."""

import torch
from torch import Tensor

DENSE_SITES = 2000
"""Up to this many sites, every distinct site is a knot."""

LARGE_KNOTS = 600
"""The number of knots for a larger network."""

_FEWEST_SITES = 3
# A direction in which the sites spread less than this share of the widest one is flat.
_FLAT = 1e-3
# Sites closer than this share of an even spacing get one knot: a spline forced through two
# different values so close together would swing wildly all around them.
_SAME_PLACE = 1e-3


def spanned_axes(centred: Tensor) -> Tensor:
    """Orthonormal axes (d, e) of the line, plane or space that the centred points fill."""
    variances, axes = torch.linalg.eigh(centred.T @ centred)
    return axes[:, variances >= _FLAT**2 * variances[-1]]


def distances(points: Tensor, others: Tensor) -> Tensor:
    """Pairwise distances, from differences, so that close pairs keep their digits."""
    return torch.cdist(points, others, compute_mode="donot_use_mm_for_euclid_dist")


def choose_knots(centred: Tensor) -> Tensor:
    """Distinct points to carry the spline: all of them, or an even spread of a large network."""
    knots = centred if len(centred) <= DENSE_SITES else _farthest_first(centred, LARGE_KNOTS)
    apart = distances(knots, knots)
    spacing = apart.max() / len(knots) ** (1 / knots.shape[1])
    knots = knots[~(apart <= _SAME_PLACE * spacing).tril(-1).any(dim=1)]
    if len(knots) < _FEWEST_SITES:
        raise ValueError(
            f"Found {len(knots)} distinct site(s), and a spatial basis needs at least "
            f"{_FEWEST_SITES}. Check the coordinates, or add sites."
        )
    return knots


def _farthest_first(centred: Tensor, count: int) -> Tensor:
    columns = centred.T.contiguous()
    gap = columns.square().sum(dim=0)
    # In place: fresh arrays of this size, between small ones that last, would fragment the heap.
    knots, apart, to_knot = (
        centred.new_empty(count, len(columns)),
        torch.empty_like(gap),
        torch.empty_like(gap),
    )
    for number in range(count):
        knots[number] = centred.index_select(0, gap.argmax()[None])[0]
        to_knot.zero_()
        for column, place in zip(columns, knots[number], strict=True):
            to_knot.add_(torch.sub(column, place, out=apart).square_())
        torch.minimum(gap, to_knot, out=gap) if number else gap.copy_(to_knot)
    return knots
