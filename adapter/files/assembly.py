"""From a file's arrays to a panel, settling the holes that a panel may not have."""

from typing import Any

import numpy as np
import pandas as pd

from spadapt.data.classes import as_classes
from spadapt.data.panel import Panel
from spadapt.files.columns import Columns
from spadapt.files.messages import counted, listing, note
from spadapt.files.origin import Origin

# 2 GB for each table of the panel; 100,000 sites by 2,500 steps.
MAX_CELLS = 250_000_000


def check_panel_size(n_steps: int, n_sites: int) -> None:
    cells = int(n_steps) * int(n_sites)
    if cells > MAX_CELLS:
        raise ValueError(
            f"{n_steps:,} steps by {n_sites:,} sites make {cells:,} cells ({cells * 8e-9:.1f} GB) "
            f"and the limit is {MAX_CELLS:,}; take fewer sites, a shorter period or longer steps"
        )


def assemble(
    columns: Columns,
    layers: dict[str, Any],
    times: np.ndarray | None,
    sites: np.ndarray | None,
) -> Panel:
    """`layers` has an array for each numeric column: (N,) if it is of the sites, else (T, N)."""
    values = None if columns.value is None else layers[columns.value]
    readings = Panel(
        values,
        np.column_stack([layers[name] for name in columns.coords]),
        site_features=feature_table(columns, layers),
        times=times,
        sites=sites,
        lonlat=bool(columns.lonlat),
    )
    for name in columns.features:
        report_unknown(readings, name, pd.isna(layers[name]))
    baseline = None if columns.baseline is None else layers[columns.baseline]
    if values is not None and baseline is not None:
        values = with_baseline(values, baseline, str(columns.baseline))
    covariates = _stack([_completed(layers[name], name) for name in columns.covariates])
    panel = readings.replace(values=values, baseline=baseline, covariates=covariates)
    panel.origin = Origin(readings, columns)
    return panel


def feature_table(columns: Columns, layers: dict[str, Any]) -> pd.DataFrame | None:
    own = {n: as_classes(layers[n]) if columns.is_class(n) else layers[n] for n in columns.features}
    return pd.DataFrame(own)[list(columns.features)] if own else None


def site_names(panel: Panel, chosen: np.ndarray) -> str:
    if panel.sites is not None:
        return listing(panel.sites[chosen], limit=5)
    return listing([", ".join(f"{x:g}" for x in place) for place in panel.coords[chosen]], limit=3)


def report_unknown(panel: Panel, feature: str, unknown: np.ndarray) -> None:
    if unknown.any():
        note(
            f"{feature!r} is unknown at {counted(unknown.sum(), 'site')}, where the model "
            f"estimates it from the nearest sites: {site_names(panel, unknown)}"
        )


def with_baseline(values: np.ndarray, baseline: np.ndarray, name: str) -> np.ndarray:
    lacking = np.isnan(baseline) & ~np.isnan(values)
    if not lacking.any():
        return values
    if lacking.sum() == (~np.isnan(values)).sum():
        raise ValueError(f"no reading has a {name!r} beside it, as a baseline must be")
    note(f"left out of the fit for lack of a {name!r}: {counted(lacking.sum(), 'reading')}")
    return np.where(lacking, np.nan, values)


def _completed(covariate: np.ndarray, name: str) -> np.ndarray:
    """Holes get the site's mean, plus the step's mean departure from the sites' means."""
    holes = np.isnan(covariate)
    if not holes.any():
        return covariate
    if holes.all():
        raise ValueError(f"{name!r} holds no number, so it can be no covariate")
    note(f"{name!r} is missing in {counted(holes.sum(), 'cell')}, and is estimated from the others")
    table = pd.DataFrame(covariate)
    usual = table.mean().fillna(np.nanmean(covariate))
    departure = (table - usual).mean(axis=1).interpolate(limit_direction="both")
    return np.where(holes, np.add.outer(departure.to_numpy(), usual.to_numpy()), covariate)


def _stack(layers: list[np.ndarray]) -> np.ndarray | None:
    return np.stack(layers, axis=-1) if layers else None
