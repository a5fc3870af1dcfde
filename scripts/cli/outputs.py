"""Writing predictions as CSV, Parquet or NetCDF."""

import gzip
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from tqdm import tqdm

from spadapt import Panel, Prediction
from spadapt.atomic import atomic_path

TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet", ".nc")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")

_STATISTICS = ["mean", "std", "lower", "upper"]
_ROWS_AT_ONCE = 100_000


def check_output(path: Path | None, suffixes: tuple[str, ...], inputs: Iterable[object]) -> None:
    """Refuse a bad destination before the work and not after it."""
    if path is None:
        return
    if suffixes and not path.name.lower().endswith(suffixes):
        raise ValueError(f"{path} has no known format; end its name in {' or '.join(suffixes)}")
    if path.exists() and any(isinstance(item, Path) and path.samefile(item) for item in inputs):
        raise ValueError(f"{path} is also an input; write to another file")
    if not next(folder for folder in path.absolute().parents if folder.exists()).is_dir():
        raise ValueError(f"{path} lies inside a file; write to a folder")


def write_prediction(
    prediction: Prediction,
    path: Path | None,
    level: float,
    observed: Panel | None,
    units: str | None,
) -> None:
    """Write to `path` or standard output. The readings of `observed` go beside the prediction."""
    if path is not None and path.suffix.lower() == ".nc":
        data = prediction.to_xarray(level)
        if observed is not None:
            data["observed"] = observed.to_xarray()["value"]
            data["filled"] = data["observed"].fillna(data["mean"])
        for variable in data.data_vars.values() if units else ():
            variable.attrs["units"] = units
        with atomic_path(path) as scratch:
            data.to_netcdf(scratch, engine="netcdf4")
        return
    table = prediction.to_pandas(level)
    if observed is not None:
        table.insert(table.columns.get_loc("mean"), "observed", observed.values.ravel())
        table["filled"] = table["observed"].fillna(table["mean"])
    if path is None:
        _write_csv(table, sys.stdout)
        return
    with atomic_path(path) as scratch:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(scratch, index=False)
        else:
            opener = gzip.open if path.suffix.lower() == ".gz" else open
            with opener(scratch, "wt", encoding="utf-8", newline="") as file:
                _write_csv(table, file)


def _write_csv(table: pd.DataFrame, file: TextIO) -> None:
    spread = table["std"][table["std"] > 0].median()
    if spread > 0:
        # Digits below a thousandth of the typical uncertainty only fill the disk.
        table[_STATISTICS] = table[_STATISTICS].round(3 - int(np.floor(np.log10(spread))))
    if "filled" in table:
        table["filled"] = table["observed"].fillna(table["mean"])
    for name in table.columns.intersection(["time", "site", "lon", "lat", "x", "y", "z"]):
        # Spelling each distinct entry once is faster, and keeps one format in all chunks.
        codes, distinct = pd.factorize(table[name])
        text = distinct.astype(str)
        if name == "site":
            # A spreadsheet would run such a label as a formula. The reader drops the apostrophe.
            text = text.str.replace(r"^([-=+@])", r"'\1", regex=True)
        table[name] = text.to_numpy()[codes]
    starts = range(0, len(table), _ROWS_AT_ONCE)
    quiet = file.isatty() or None  # None: a bar only if standard error is a terminal
    for start in tqdm(starts, "Writing", delay=1, leave=False, disable=quiet):
        rows = table.iloc[start : start + _ROWS_AT_ONCE]
        rows.to_csv(file, header=start == 0, index=False, lineterminator="\n", float_format="%.12g")
