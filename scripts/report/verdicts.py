"""Our numbers beside the paper's, with a verdict for each.

An adapter's number can lie within tolerance though the adapter did nothing, so its gain over the
first stage and its place among the rows are judged too.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from statistics import fmean

from spadapt.scripts.report.paper import PaperRow, PaperTable
from spadapt.scripts.report.settings import Settings, departures
from spadapt.scripts.report.table import Column, Estimate, Row, Table

# Looser than for a number itself, as a difference of two carries the noise of both.
GAIN_TOLERANCE = 0.25
# The paper's encoder whose place each takes.
_STANDS_IN_FOR = {"resnet50": "resnet152", "vit_b_16_hub": "vit_b_16"}


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    DIFFERS = "differs"
    STAND_IN = "run on a stand-in"
    UNJUDGED = "no verdict"
    NOT_RUN = "not run"


@dataclass(frozen=True)
class Comparison:
    """One number of the paper, and the row of ours that answers it, if any.

    Attributes:
        reason: What differs, or why there is no verdict.
        changes: The paper's and our change from the first stage's number.
    """

    paper_row: PaperRow
    column: Column
    row: Row | None
    verdict: Verdict
    reason: str = ""
    changes: tuple[float, float] | None = None


def row_departures(row: Row) -> Settings:
    return departures(row.records[0]) if row.records else {}


def compare(paper: PaperTable, table: Table | None) -> Iterator[Comparison]:
    """Every number of the paper's table, in its order."""
    columns = {column.key: column for column in table.columns} if table else {}
    answers = {key: row for key in paper.rows if table and (row := _answer(key, paper, table))}
    for key, paper_row in paper.rows.items():
        for name in paper_row.values:
            column, row = columns.get(name, Column(name, name)), answers.get(key)
            found = Comparison(paper_row, column, row, Verdict.NOT_RUN)
            if row is None or column.number(row.cells.get(name)) is None:
                yield found
            elif row_departures(row) and row.settings:
                # No point of a sweep has a better claim than another to stand beside the paper.
                yield replace(found, row=None, verdict=Verdict.UNJUDGED, reason="other settings")
            elif row.stand_in or paper.tolerances[name] is None:
                yield replace(found, verdict=Verdict.STAND_IN)
            elif row_departures(row):
                yield replace(found, verdict=Verdict.UNJUDGED, reason="other settings")
            elif not _has_paper_weights(row):
                yield replace(found, verdict=Verdict.UNJUDGED, reason="unverified weights")
            else:
                yield _judged(found, key, paper, answers)


def _has_paper_weights(row: Row) -> bool:
    """A record that used a checkpoint must say that its hash is that of the paper's."""
    pretrained = (record.details for record in row.records if "weights_checksum" in record.details)
    return all(details.get("paper_weights") for details in pretrained)


def _judged(found: Comparison, key: str, paper: PaperTable, answers: dict[str, Row]) -> Comparison:
    column, row, printed = found.column, answers[key], found.paper_row.values[found.column.key]
    tolerance, ours = paper.tolerances[column.key], column.number(row.cells[column.key])
    assert tolerance is not None
    assert ours is not None
    faults = [] if tolerance.admits(ours, printed) else ["value"]
    first_stage = f"{_block(key)}{paper.first_stage}" if paper.first_stage else key
    rounding = paper.last_digit(column.key) * 1.001
    for other_key, other in answers.items() if paper.ordered else ():
        is_peer = other_key != key and other.group == row.group and not row_departures(other)
        if not is_peer or _block(other_key) != _block(key):
            continue
        if paper.first_stage and key == first_stage:
            break
        theirs = printed - paper.rows[other_key].values[column.key]
        change = _difference(row, other, column)
        if other_key == first_stage:
            found = replace(found, changes=(theirs, change))
            if not abs(change - theirs) <= GAIN_TOLERANCE * abs(theirs) + rounding:
                faults.append("gain")
        if abs(theirs) > rounding and not change * theirs > 0:
            faults.append("order")
    if faults:
        return replace(found, verdict=Verdict.DIFFERS, reason=", ".join(dict.fromkeys(faults)))
    if key != first_stage and found.changes is None:
        return replace(found, verdict=Verdict.UNJUDGED, reason="its first stage was not run")
    return replace(found, verdict=Verdict.REPRODUCED)


def _block(key: str) -> str:
    """The split or the backbone that a key begins with."""
    return re.sub(r"[^ /]*$", "", key)


def _difference(row: Row, other: Row, column: Column) -> float:
    """Seed by seed where they have seeds in common, as seeds differ more than rows do."""

    def by_seed(each: Row) -> dict[int, float]:
        cell = each.cells[column.key]
        values = cell.values if isinstance(cell, Estimate) else ()
        return dict(zip((record.seed for record in each.records), values, strict=False))

    own, others = by_seed(row), by_seed(other)
    if common := own.keys() & others.keys():
        return column.scale * fmean(own[seed] - others[seed] for seed in common)
    first, second = (column.number(each.cells[column.key]) or 0.0 for each in (row, other))
    return first - second


def _answer(key: str, paper: PaperTable, table: Table) -> Row | None:
    """Our row of that key, preferably on the paper's own data and settings.

    A backbone that we did not run is answered by its own stand-in. Any other stand-in answers
    only for the paper's first backbone: the rest stay "not run".
    """
    backbone, _, variant = key.partition("/")
    rows = [row for row in table.rows if _key(row) == key]
    if variant and not rows:
        stand_ins = defaultdict(list)
        for row in table.rows:
            name, _, own_variant = _key(row).rpartition("/")
            if row.stand_in and own_variant == variant and _key(row) not in paper.rows:
                stand_ins[_STANDS_IN_FOR.get(name)].append(row)
        is_first = key == next(k for k in paper.rows if k.endswith(f"/{variant}"))
        rows = stand_ins[backbone] or (stand_ins[None] if is_first else [])
    return min(
        rows, key=lambda row: (row.stand_in, len(row_departures(row)), "#" in row.key), default=None
    )


def _key(row: Row) -> str:
    return row.key.partition("#")[0]
