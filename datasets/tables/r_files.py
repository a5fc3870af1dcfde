"""Reading R's data files."""

import warnings
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd


@lru_cache(maxsize=1)  # Neighbours in the catalogue share a file, and NOAA's is slow to read.
def read_r(path: Path) -> Any:
    """The objects of an .rda file by name, or the one of an .rds file. Do not change them."""
    try:
        import rdata
    except ImportError as error:
        raise ImportError("R's files need the data extra: pip install '.[data]'.") from error
    read = rdata.read_rds if path.suffix == ".rds" else rdata.read_rda
    with warnings.catch_warnings():
        # Dates and spatial objects arrive as their plain parts, which is what the rules take.
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        # Only names of places are other than ASCII, and no table keeps them.
        return read(path, default_encoding="latin-1", force_default_encoding=True)


def r_dates(days: Iterable[float]) -> pd.DatetimeIndex:
    """R counts days from 1970."""
    return pd.to_datetime(list(days), unit="D")
