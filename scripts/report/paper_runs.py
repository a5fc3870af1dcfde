"""The paper's experiments, for the tables that look across all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from spadapt.experiments.records import Record
from spadapt.scripts.report.studies import Study, papers_first
from spadapt.scripts.report.table import Cell, Row

EXPERIMENTS = {
    "synthetic": "Synthetic",
    "kaust": "KAUST",
    "weather2k_holdout": "Weather, held out",
    "weather2k_10_10_80": "Weather, 10/10/80",
    "weather2k_80_10_10": "Weather, 80/10/10",
    "wheat": "Wheat heads",
}


@dataclass(frozen=True)
class TunedRun:
    """The seeds of a study's regularised adapter."""

    study: Study
    records: list[Record]

    @property
    def experiment(self) -> str:
        return self.study.first.experiment

    @property
    def title(self) -> str:
        return EXPERIMENTS[self.experiment]

    def row(self, cells: dict[str, Cell]) -> Row:
        """A row that pairs with the paper's, which has one for each wheat backbone."""
        prefix = f"{self.study.first.backbone}/" if self.experiment == "wheat" else ""
        row = self.study.row("reg", self.study.title("reg", {"reg": self.title}), cells)
        cells = {"seeds": len(self.records), **cells}
        return replace(row, key=prefix + self.experiment, cells=cells, group=self.study.source())


def tuned_runs(records: Sequence[Record]) -> Iterator[TunedRun]:
    for experiment in EXPERIMENTS:
        for study in papers_first(records, experiment):
            if "reg" in study.rows:
                yield TunedRun(study, study.rows["reg"])
