"""Putting results back in the shape of the grid or station series that was read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
import xarray as xr

# They describe the stored numbers, and results are not packed.
_STALE = ("valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range")


@dataclass(frozen=True, eq=False)
class GridLayout:
    """The data set, and the flat position in its dimensions of each step and site of the panel.

    `is_mesh` says that the sites are a model's cells, even if they run along one dimension.
    """

    data: xr.Dataset
    time_dims: list
    site_dims: list
    steps: np.ndarray
    sites: np.ndarray
    is_mesh: bool = False

    @property
    def is_grid(self) -> bool:
        return self.is_mesh or len(self.site_dims) > 1

    def dataset(
        self, value: str, steps: np.ndarray, sites: np.ndarray, layers: dict[str, np.ndarray]
    ) -> xr.Dataset:
        """The data set with `layers`, which cover these steps and sites of the panel."""
        data, steps = self.data, self.steps[steps]
        if len(self.time_dims) == 1 and len(steps) < len(self.steps):
            data = data.isel({self.time_dims[0]: np.sort(steps)})
            steps = steps.argsort().argsort()
        spread = partial(self._spread, data, self.time_dims, steps, sites)
        return with_layers(data, value, ((name, spread(layer)) for name, layer in layers.items()))

    def at_times(
        self, times: np.ndarray | None, sites: np.ndarray, layers: dict[str, np.ndarray]
    ) -> xr.Dataset:
        """The same grid with `layers` alone, over steps of their own."""
        items = self.data.variables.items()
        mappings = [name for name, item in items if is_grid_mapping(item)]
        places = [n for n, item in items if item.dims and set(item.dims) <= set(self.site_dims)]
        data = self.data.drop_vars([name for name, _ in items if name not in mappings + places])
        data = data.drop_vars([name for name in data.data_vars if name in layers])
        spanning = (item.dims for _, item in items if set(self.site_dims) <= set(item.dims))
        order = [dim for dim in next(spanning, self.site_dims[::-1]) if dim in self.site_dims]
        steps = np.arange(len(next(iter(layers.values()))))
        data = data.assign_coords(time=steps if times is None else times)
        for name, layer in layers.items():
            data[name] = self._spread(data, ["time"], steps, sites, layer).transpose("time", *order)
            data[name].attrs.update({"grid_mapping": mappings[0]} if mappings else {})
        return data

    def _spread(
        self,
        data: xr.Dataset,
        time_dims: list,
        steps: np.ndarray,
        sites: np.ndarray,
        layer: np.ndarray,
    ) -> xr.Variable:
        sizes = {dim: data.sizes[dim] for dim in time_dims}
        cells = np.full((prod(sizes.values()), prod(self._site_sizes.values())), np.nan)
        cells[np.ix_(steps, self.sites[sites])] = layer
        sizes |= self._site_sizes
        return xr.Variable(list(sizes), cells.reshape(list(sizes.values())))

    @property
    def _site_sizes(self) -> dict:
        return {dim: self.data.sizes[dim] for dim in self.site_dims}


def precision_of(variable: xr.Variable) -> type:
    """Results are stored in single precision if the readings were."""
    return np.float32 if variable.encoding.get("dtype", variable.dtype) == np.float32 else float


def with_layers(
    data: xr.Dataset, value: str, layers: Iterable[tuple[str, xr.Variable]]
) -> xr.Dataset:
    """The data set with more variables, each shaped like `value`, which one of them replaces."""
    data, like = data.copy(), data[value].variable
    for name, cells in layers:
        # Single precision has 8 bits more than packed readings, which themselves stay exact.
        is_short = np.dtype(like.encoding.get("dtype", like.dtype)).itemsize <= 2
        is_statistic = name != value and not name.endswith("observed")
        precision = np.float32 if is_short and is_statistic else precision_of(like)
        cells = cells.astype(precision).set_dims({**like.sizes, **cells.sizes})
        cells = cells.transpose(*like.dims, ...)
        kept = set(like.attrs) - set(_STALE) if name == value else ("grid_mapping",)
        cells.attrs = {key: entry for key, entry in like.attrs.items() if key in kept}
        data[name] = cells
    return data


def is_grid_mapping(variable: xr.Variable) -> bool:
    return "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs
