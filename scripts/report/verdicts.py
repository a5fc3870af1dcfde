"""Our numbers beside the paper's, with a verdict for each."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from importlib.resources import files

from omegaconf import OmegaConf

from spadapt.scripts.report.table import Column, Row, Table


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    DIFFERS = "differs"
    STAND_IN = "run on a stand-in"
    NOT_RUN = "not run"


@dataclass(frozen=True)
class Tolerance:
    """How far from the paper's number ours may lie and still count as reproduced."""

    distance: float
    relative: bool

    def admits(self, ours: float, paper: float) -> bool:
        return abs(ours - paper) <= self.distance * (abs(paper) if self.relative else 1)

    def __str__(self) -> str:
        return f"{100 * self.distance:g}%" if self.relative else f"±{self.distance:g}"


@dataclass(frozen=True)
class PaperRow:
    title: str
    values: dict[str, float]


@dataclass(frozen=True)
class PaperTable:
    """A column without a tolerance depends on the hardware, so ours can only stand in for it."""

    title: str
    tolerances: dict[str, Tolerance | None]
    rows: dict[str, PaperRow]


@dataclass(frozen=True)
class Comparison:
    """One number of the paper, and the row of ours that answers it, if any."""

    paper_row: PaperRow
    column: Column
    row: Row | None
    verdict: Verdict


def load_paper() -> dict[str, PaperTable]:
    """The paper's tables by label."""
    text = files(__package__).joinpath("paper.yaml").read_text(encoding="utf-8")
    return {
        str(label): PaperTable(
            entry.title,
            {key: _tolerance(value) for key, value in entry.columns.items()},
            {
                key: PaperRow(title, dict(zip(entry.columns, values, strict=True)))
                for key, (title, *values) in entry.rows.items()
            },
        )
        for label, entry in OmegaConf.create(text).items()  # type: ignore[union-attr]
    }


def compare(paper: PaperTable, table: Table | None) -> Iterator[Comparison]:
    """Every number of the paper's table, in its order."""
    columns = {column.key: column for column in table.columns} if table else {}
    for key, paper_row in paper.rows.items():
        row = _answer(key, paper, table) if table else None
        for name, tolerance in paper.tolerances.items():
            column = columns.get(name, Column(name, name))
            ours = column.number(row.cells.get(name)) if row else None
            if row is None or ours is None:
                verdict = Verdict.NOT_RUN
            elif row.stand_in or tolerance is None:
                verdict = Verdict.STAND_IN
            elif tolerance.admits(ours, paper_row.values[name]):
                verdict = Verdict.REPRODUCED
            else:
                verdict = Verdict.DIFFERS
            yield Comparison(paper_row, column, row, verdict)


def _answer(key: str, paper: PaperTable, table: Table) -> Row | None:
    """Our row of that key, preferably on the paper's own data.

    A key "backbone/variant" that we did not run is answered by the same variant of a stand-in
    backbone, but only for the paper's first backbone: the others stay "not run".
    """
    rows = [row for row in table.rows if row.key == key]
    variant = key.partition("/")[2]
    if not rows and variant and key == next(k for k in paper.rows if k.endswith(f"/{variant}")):
        rows = [
            row
            for row in table.rows
            if row.stand_in and row.key not in paper.rows and row.key.endswith(f"/{variant}")
        ]
    return min(rows, key=lambda row: row.stand_in, default=None)


def _tolerance(entry: object) -> Tolerance | None:
    if entry is None:
        return None
    if isinstance(entry, int | float):
        return Tolerance(entry, relative=True)
    return Tolerance(entry["absolute"], relative=False)  # type: ignore[index]
