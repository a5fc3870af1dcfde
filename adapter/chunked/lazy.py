"""Sampling and predicting an xarray object that is backed by Dask."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from spadapt.chunked.graph import Graph
from spadapt.chunked.tasks import Statistics
from spadapt.data.panel import Panel
from spadapt.files.columns import named_roles
from spadapt.files.grids.store import Store
from spadapt.files.labelled import variables_in_use
from spadapt.predictor import Predictor


def sample(data: xr.DataArray | xr.Dataset, **roles: Any) -> Panel:
    """A panel to fit on: eight spells of steps from all through `data`, at every site.

    The `roles` name the variables, as the options of `Panel.from_xarray` do.
    """
    return Store.of(*variables_in_use(data, named_roles(**roles))).sample()


def predict(
    adapter: Predictor,
    data: xr.DataArray | xr.Dataset,
    *,
    causal: bool = False,
    level: float = 0.95,
    quantiles: Sequence[float] = (),
    exceedances: Sequence[float] = (),
    scratch: str | os.PathLike[str] | None = None,
    **roles: Any,
) -> xr.Dataset:
    """The data with its gaps filled, beside `observed`, `mean`, `std`, `lower` and `upper`.

    No reading is touched until the result is computed or written, on any Dask scheduler.

    Args:
        adapter: A fitted one, of readings.
        data: A grid or station series, backed by Dask.
        causal: Whether to use no later step.
        level, quantiles, exceedances: As for `Prediction.write`.
        scratch: Where the tasks keep a copy of the input and of the results until Python exits.
            Every worker must see it. Default: the system's temporary folder.
        roles: As for `sample`.
    """
    store = Store.of(*variables_in_use(data, named_roles(**roles)))
    folder = Path(tempfile.mkdtemp(prefix="spadapt-", dir=scratch)).absolute()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Graph(
        adapter, store, folder, Statistics(level, quantiles, exceedances), causal
    ).dataset()
