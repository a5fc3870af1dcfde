"""Where a spline lives: the flat that the sites span, and the knots chosen among them."""

import torch
from torch import Tensor

from spadapt import sizes
from spadapt.data.sites import exact_distances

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


def knot_counts() -> tuple[int, int]:
    """The most sites that are all knots, and the number of knots among more."""
    return sizes.EXACT_SPLINES, sizes.SPLINE_KNOTS


def choose_knots(centred: Tensor, counts: tuple[int, int] | None = None) -> Tensor:
    """Distinct points to carry the spline: all of them, or an even spread of a large network."""
    every, some = counts or knot_counts()
    knots = centred if len(centred) <= every else _farthest_first(centred, some)
    apart = exact_distances(knots, knots)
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
