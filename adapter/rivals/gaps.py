"""The kind and the length of the gap that each missing cell lies in."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

KINDS = ("outage", "blackout", "open outage", "forecast")
LENGTHS = (1, 4, 16, 64, 256, 1024)  # steps; what is learned at these is interpolated between


@dataclass(frozen=True)
class Gaps:
    """Some missing cells of an (S, n) record. Every attribute has one entry for each.

    A gap is *closed* if its site has a reading on both sides, and else *open*. In a *blackout* no
    site reports, and an open blackout is a forecast.

    Attributes:
        before, after: Rows of the site's nearest readings; any row if there is none.
        since, until: Steps to those readings; infinite if there is none.
    """

    rows: np.ndarray
    sites: np.ndarray
    before: np.ndarray
    after: np.ndarray
    since: np.ndarray
    until: np.ndarray
    blackout: np.ndarray

    @classmethod
    def of(
        cls, missing: np.ndarray, ticks: np.ndarray, causal: bool = False, reach: float = np.inf
    ) -> Self:
        """All the `missing` cells. Readings over `reach` steps away do not count."""
        rows, sites = np.nonzero(missing)
        before = latest(~missing)[rows, sites]
        after = len(ticks) - 1 - latest(~missing[::-1])[::-1][rows, sites]
        is_closed = (after < len(ticks)) & (not causal)
        after = np.where(is_closed, after, -1)
        since, until = ticks[rows] - ticks[before], ticks[after] - ticks[rows]
        since = np.where((before >= 0) & (since <= reach), since, np.inf)
        until = np.where(is_closed & (until <= reach), until, np.inf)
        return cls(rows, sites, before, after, since, until, np.all(missing, axis=1)[rows])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows, self.sites

    @property
    def is_open(self) -> np.ndarray:
        return np.isinf(self.since + self.until)

    @property
    def kind(self) -> np.ndarray:
        """Positions in `KINDS`."""
        return 2 * self.is_open + self.blackout

    @property
    def length(self) -> np.ndarray:
        """Steps in a closed gap; in an open one, the steps to its one reading."""
        return np.where(self.is_open, self.distance, self.since + self.until - 1)

    @property
    def distance(self) -> np.ndarray:
        """Steps to the nearest reading of the site."""
        return np.minimum(self.since, self.until)

    def shares(self, lengths: tuple[int, ...] = LENGTHS) -> np.ndarray:
        """(cells, lengths) weights that interpolate from those lengths, on a log scale."""
        logs, knots = np.log(self.length), np.log(lengths)
        return np.column_stack([np.interp(logs, knots, peak) for peak in np.eye(len(knots))])

    def line(self, values: np.ndarray) -> np.ndarray:
        """A straight line through (S, n) `values` at the two readings; level in an open gap."""
        earlier, later = 1 / self.since, 1 / self.until
        total = np.where(earlier > 0, earlier * values[self.before, self.sites], 0.0)
        total += np.where(later > 0, later * values[self.after, self.sites], 0.0)
        return total / np.where(earlier + later > 0, earlier + later, np.nan)


def latest(present: np.ndarray) -> np.ndarray:
    """(S, n) the last row up to each at which a site is `present`, or -1."""
    return np.maximum.accumulate(np.where(present, np.arange(len(present))[:, None], -1), axis=0)


def longest_gap(missing: np.ndarray) -> tuple[int, int]:
    """The middle row and the length of the longest gap that lies between two readings."""
    before = latest(~missing)[:-1]
    lengths = (np.arange(len(before))[:, None] - before) * (~missing[1:] & (before >= 0))
    if not lengths.any():
        return 0, 0
    last, longest = int(lengths.max(1).argmax()), int(lengths.max())
    return last - longest // 2, longest
