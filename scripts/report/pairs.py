"""Comparing two rows seed by seed.

The rows of a seed share their stations, hidden cells and first stage. Their errors rise and fall
together, so the standard error of a difference is far below that of either row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spadapt.experiments.records import Record
from spadapt.scripts.report.table import Column, Estimate


@dataclass(frozen=True)
class Pairing:
    """One row's score less another's, on the seeds that both have."""

    difference: Estimate

    @property
    def wins(self) -> str:
        """The seeds in which the row's score is the lower, as "29 of 30"."""
        values = self.difference.values
        return f"{sum(value < 0 for value in values)} of {len(values)}"


def paired(
    run: Sequence[Record], rival: Sequence[Record], task: str, metric: str
) -> Pairing | None:
    """None if no seed has the score in both rows."""
    ours, theirs = (
        {record.seed: record.metric(task, metric) for record in records if task in record.scores}
        for records in (run, rival)
    )
    differences = np.array([ours[seed] - theirs[seed] for seed in ours if seed in theirs])
    differences = differences[np.isfinite(differences)]
    return Pairing(Estimate.of(differences)) if differences.size else None


def pair_columns(column: Column, rival: str) -> tuple[Column, Column]:
    """Where a table shows the difference and the wins of a column's score."""
    return (
        replace(
            column, key=f"{column.key}_difference", title=f"{column.title} − {rival}", best=None
        ),
        Column(f"{column.key}_wins", "Seeds won", added=column.added),
    )
