"""Space-time fields of the 2022 KAUST competition, pooled in one file or as it released them."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from spadapt import Panel
from spadapt.datasets.provenance import Provenance, fingerprint
from spadapt.datasets.splits import sample_sites
from spadapt.files.columns import Columns
from spadapt.files.numbers import blank_sentinels
from spadapt.files.pivot import pivot
from spadapt.files.readings import read_numbers

COMPETITION = "2022 KAUST Competition on Spatial Statistics for Large Datasets"
SOURCE = "the Kaggle competition 2022-kaust-ss-competition-2b"
PAPER_FIELD = "2b_8"
_TRAIN = "_train.csv"
_COLUMNS = Columns(value="z", time="t", coords=("x", "y"))


def read_kaust(path: Path, solutions: Path | None = None) -> Panel:
    """The whole field, from one file of x, y, t, z or from a `_train.csv` and its companions.

    The companions are the `_test.csv` beside it and the solutions file, whose column z8 answers
    the test rows of field 8 in their order.
    """
    rows = read_numbers(path, ["x", "y", "t", "z"])
    if _TRAIN in path.name:
        # Messages then tell a line of the test file from the same line of the training file.
        answered = _answered_test_rows(path, solutions).rename(index="{} of the test file".format)
        rows = pd.concat([rows, answered]).rename_axis(rows.index.name)
    rows["z"] = blank_sentinels(rows["z"].to_numpy(), "z", missing=())
    if rows["z"].isna().all():
        raise ValueError(f"{path}: 'z' holds no reading; fetch the file again")
    try:
        return pivot(rows, _COLUMNS)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


@dataclass(frozen=True)
class Kaust:
    """`n_sites` sites drawn by the seed. `2b_8_train.csv` serves where `2b_8.csv` is absent.

    Attributes:
        solutions: The competition's solutions file, if it is not the only one beside `path`.
    """

    path: Path
    solutions: Path | None = None
    n_sites: int = 1000

    def provenance(self) -> Provenance:
        panel, name = self._read(), _field_name(self.path)
        return Provenance(
            title=f"KAUST {name}",
            checksum=fingerprint(panel.values, panel.coords),
            stand_in=name != PAPER_FIELD,
            credit=COMPETITION,
        )

    def load(self, seed: int) -> Panel:
        if self.n_sites < 1:
            raise ValueError(f"n_sites must be positive, not {self.n_sites}.")
        panel = self._read()
        return panel.select(sites=sample_sites(panel.n_sites, self.n_sites, seed))

    def _read(self) -> Panel:
        name = _field_name(self.path)
        for path in (self.path, self.path.with_name(name + _TRAIN)):
            if path.is_file():
                return read_kaust(path, self.solutions)
        raise FileNotFoundError(
            f"The KAUST field is not at {self.path}.\n"
            f"Fetch {name}_train.csv, {name}_test.csv and their solutions file from the "
            f"{COMPETITION} (the paper took {PAPER_FIELD} from {SOURCE}) and put them in "
            f"{self.path.parent}, or put one pooled file with the columns x,y,t,z at that path.\n"
            "Or run on another field: give make DATA=path/to/2a_8.csv "
            "(spadapt-run: dataset.path=...)."
        )


def _field_name(path: Path) -> str:
    return path.name.partition(".")[0].removesuffix("_train")


def _answered_test_rows(train: Path, solutions: Path | None) -> pd.DataFrame:
    test = train.with_name(train.name.replace(_TRAIN, "_test.csv"))
    name = re.fullmatch(r"(\w+)_(\d+)", _field_name(train))
    if name is None:
        raise ValueError(
            f"{train}: the name does not say which column of the solutions belongs to it; "
            "keep the competition's name, such as 2b_8_train.csv"
        )
    solutions = solutions or _find_solutions(train.parent, case=name[1])
    rows, column = read_numbers(test, ["x", "y", "t"]), f"z{name[2]}"
    answers = read_numbers(solutions, [column])[column]
    if len(answers) != len(rows):
        raise ValueError(
            f"{solutions} has {len(answers):,} rows and {test} has {len(rows):,}; they are "
            f"matched by order, so give the whole solutions file of case {name[1]}"
        )
    return rows.assign(z=answers.to_numpy())


def _find_solutions(folder: Path, case: str) -> Path:
    found = [path for path in folder.iterdir() if "solution" in path.name.lower()]
    # Another case's file must not serve, but one that names no case may.
    found = [path for path in found if set(re.findall(r"\d[ab]", path.name)) <= {case}]
    if len(found) != 1:
        raise FileNotFoundError(
            f"{folder} holds {len(found)} solutions files for case {case}; put one there as "
            f"{case}-solutions.csv (columns id,z1,...,z9), or name it with dataset.solutions=..."
        )
    return found[0]
