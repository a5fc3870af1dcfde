"""A results table, apart from the formats it is written in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from spadapt.experiments.records import Record

MISSING = "—"


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds with its spread, which a single seed does not have."""

    mean: float
    spread: float | None = None
    values: tuple[float, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, values: Iterable[float], spread: Literal["se", "sd"] = "se") -> "Estimate":
        """Summarise one value per seed by the mean and its standard error, or their sd."""
        sample = np.fromiter(values, dtype=float)
        if sample.size == 1:
            return cls(float(sample[0]), values=tuple(sample))
        divisor = np.sqrt(sample.size) if spread == "se" else 1.0
        return cls(float(sample.mean()), float(sample.std(ddof=1) / divisor), tuple(sample))


Cell = Estimate | float | int | str | None


@dataclass(frozen=True)
class Column:
    """Numbers are shown times `scale`. `best` sets the winner of each group in bold.

    An `added` column is one that the paper's table does not have.
    """

    key: str
    title: str
    digits: int = 3
    scale: float = 1
    best: Literal["min", "max"] | None = None
    added: bool = False

    def number(self, cell: Cell) -> float | None:
        """The cell in the units shown, or None where it holds no number."""
        if cell is None or isinstance(cell, str):
            return None
        return self.scale * (cell.mean if isinstance(cell, Estimate) else cell)

    def spread(self, cell: Cell) -> float | None:
        if isinstance(cell, Estimate) and cell.spread is not None:
            return self.scale * cell.spread
        return None

    def text(self, cell: Cell) -> str:
        number, spread = self.number(cell), self.spread(cell)
        if number is None:
            return cell if isinstance(cell, str) else MISSING
        if isinstance(cell, int) and self.scale == 1:
            return f"{cell:,}"
        mean = f"{number:,.{self.digits}f}"
        return mean if spread is None else f"{mean} ({spread:.{self.digits}f})"


@dataclass(frozen=True)
class Row:
    """`key` pairs the row with the paper's; `group` heads a run of rows.

    Attributes:
        settings: The config keys in which it differs from like rows, with its values.
        records: Those that it summarises.
    """

    key: str
    title: str
    cells: Mapping[str, Cell]
    group: str = ""
    stand_in: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    records: Sequence[Record] = ()


@dataclass(frozen=True)
class Table:
    """`warnings` also go on the results page. The added columns have a caption of their own."""

    caption: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    row_title: str = "Model"
    warnings: Sequence[str] = ()
    added_caption: str = ""

    def parts(self) -> dict[str, "Table"]:
        """The paper's columns and, if there are any, ours; by the suffix of their label."""
        papers = [column for column in self.columns if not column.added]
        parts = {"": replace(self, columns=papers, added_caption="")}
        if ours := [column for column in self.columns if column.added]:
            credits = [note for note in self.notes if note.startswith("Data: ")]
            parts["-added"] = Table(self.added_caption, ours, self.rows, credits, self.row_title)
        return parts

    def titles(self) -> list[str]:
        return [self.row_title, *(column.title for column in self.columns)]

    def alignment(self) -> str:
        """An "l" for the row titles and each column of text, and an "r" for each of numbers."""
        is_text = [
            any(isinstance(row.cells.get(column.key), str) for row in self.rows)
            for column in self.columns
        ]
        return "l" + "".join("l" if text else "r" for text in is_text)

    def is_best(self, row: Row, column: Column) -> bool:
        """Whether the cell, as rounded, wins its group; a tie of all rows has no winner."""
        own = column.number(row.cells.get(column.key))
        if column.best is None or own is None:
            return False
        rivals = [column.number(r.cells.get(column.key)) for r in self.rows if r.group == row.group]
        shown = {round(value, column.digits) for value in rivals if value is not None}
        winner = min(shown) if column.best == "min" else max(shown)
        return len(shown) > 1 and round(own, column.digits) == winner
