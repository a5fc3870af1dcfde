"""The link at a station that never measures a variable.

There the error is largely the station's own level and habits, which a helper's model has learned
and would no longer err by. So the helpers forget the station, and all take each step alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spadapt.data.distribution import normal_quantile
from spadapt.joint.cells import ENDLESS, Cells
from spadapt.joint.link import Link
from spadapt.joint.overlap import Overlap
from spadapt.joint.refinement import LEVEL
from spadapt.joint.variable import Variable

FOLDS = 5  # of the stations, which are forgotten in turn; a smaller network has no such link
PRIOR_STATIONS = 40  # of which one lies beyond each end of a 95% interval


@dataclass(frozen=True)
class Unmeasured:
    """A link between errors in the standard deviations of a step alone.

    Attributes:
        measured: The numbers of the training sites at which the variable had readings.
        widening: The factor with which its intervals hold at stations that it was not fitted to.
        trust: The weight of that spread against the variable's own. A station's level is a single
            draw, so the stations of a small network say little of the next one.
    """

    measured: np.ndarray
    link: Link
    widening: float
    trust: float

    @classmethod
    def fit(cls, variable: Variable, own: np.ndarray, others: Sequence[np.ndarray]) -> Self | None:
        """From `errors_at_new_stations`, all in the shape of the variable's panel."""
        known = ~np.isnan(own)
        errors, table = own[known], np.array([each[known] for each in others])
        if np.isnan(table).all(1).any():
            return None
        fold, left = known.any(0).cumsum()[known.nonzero()[1]] % FOLDS, np.empty(len(errors))
        for out in (fold == number for number in range(FOLDS)):
            link = Link.fit(cells_from(table[:, ~out]), errors[~out])
            shift, factor = link(cells_from(table[:, out]))
            left[out] = np.abs(errors[out] - shift) / factor
        widening = float(np.quantile(left, LEVEL)) / normal_quantile(LEVEL)
        measured = variable.ids[known.any(0)]
        trust = len(measured) / (len(measured) + PRIOR_STATIONS)
        return cls(measured, Link.fit(cells_from(table), errors), widening, trust)


def cells_from(errors: Sequence[np.ndarray] | np.ndarray) -> Cells:
    """From each helper's (C,) errors, which are NaN where it has no reading."""
    table = np.transpose(errors)
    return Cells.bare(np.full(len(table), ENDLESS), np.nan_to_num(table), 1.0 - np.isnan(table))


def errors_at_new_stations(
    variables: Mapping[str, Variable], overlaps: Mapping[str, Mapping[str, Overlap]]
) -> dict[str, np.ndarray]:
    """Of every reading, had its station been new. A station is in one fold for all variables."""
    folds: dict[str, np.ndarray] = {}
    found = {name: np.full(each.gaps.shape, np.nan) for name, each in variables.items()}
    for name, variable in variables.items():
        fold, reports = np.arange(variable.panel.n_sites) % FOLDS, ~variable.gaps.all(0)
        for earlier, theirs in folds.items():
            columns = overlaps[name][earlier].columns
            fold = np.where(columns >= 0, theirs[columns], fold)
        folds[name] = fold
        for number in np.unique(fold[reports]) if reports.sum() >= FOLDS else ():
            found[name] = np.fmax(found[name], variable.errors_if_new(fold == number))
    return found
