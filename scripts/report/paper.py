"""The numbers that the paper prints, from `paper.yaml`."""

from dataclasses import dataclass
from decimal import Decimal
from importlib.resources import files

from omegaconf import OmegaConf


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
    first_stage: str | None
    ordered: bool

    def last_digit(self, column: str) -> float:
        """The unit of the last digit printed, within which a difference may be rounding."""
        printed = (row.values[column] for row in self.rows.values() if column in row.values)
        return 10.0 ** min(int(Decimal(str(value)).as_tuple().exponent) for value in printed)


def load_paper() -> dict[str, PaperTable]:
    """The paper's tables by label."""
    text = files(__package__).joinpath("paper.yaml").read_text(encoding="utf-8")
    return {
        str(label): PaperTable(
            entry.title,
            {key: _tolerance(value) for key, value in entry.columns.items()},
            {
                key: PaperRow(
                    title,
                    {c: v for c, v in zip(entry.columns, values, strict=False) if v is not None},
                )
                for key, (title, *values) in entry.rows.items()
            },
            entry.get("first_stage"),
            entry.get("ordered", "first_stage" in entry),
        )
        for label, entry in OmegaConf.create(text).items()  # type: ignore[union-attr]
    }


def _tolerance(entry: object) -> Tolerance | None:
    if entry is None:
        return None
    if isinstance(entry, int | float):
        return Tolerance(entry, relative=True)
    return Tolerance(entry["absolute"], relative=False)  # type: ignore[index]
