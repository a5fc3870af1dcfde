"""The one way from a user's file to a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import sources
from spadapt.files.columns import Columns, MissingColumnError, blaming, find_column
from spadapt.files.formats import GRID_FORMATS
from spadapt.files.messages import listing
from spadapt.files.numbers import parse_numbers
from spadapt.files.options import Reading, Spelling, rasters_of
from spadapt.files.plausibility import check_one_region, check_one_scale
from spadapt.files.several import OWN_OPTIONS, options_of_each, single_lead
from spadapt.files.sources import PathLike
from spadapt.files.tables.joining import read_table
from spadapt.files.tables.reader import read_rows, read_stations

Paths = PathLike | Sequence[PathLike]


@overload
def read(path: Paths, *, value: list[str] | tuple[str, ...], **options: Any) -> Any: ...
@overload
def read(path: Paths, *, lead: str, **options: Any) -> Any: ...
@overload
def read(path: Paths, **options: Any) -> Panel: ...
def read(  # type: ignore[misc]
    path: Paths,
    *,
    value: str | Sequence[str] | None = None,
    baseline: str | Mapping[str, str] | None = None,
    baseline_grid: PathLike | None = None,
    baseline_where: Mapping[str, Any] | str | Sequence[str] = (),
    baseline_step: str | None = None,
    baseline_units: str | Mapping[str, str] | None = None,
    features: str | Sequence[str] = (),
    classes: str | Sequence[str] = (),
    rasters: Mapping[str, PathLike | None] | str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    site: str | None = None,
    time: str | Sequence[str] | None = None,
    coords: str | Sequence[str] = (),
    lonlat: bool | None = None,
    site_table: PathLike | Panel | None = None,
    where: Mapping[str, Any] | str | Sequence[str] = (),
    flag: Mapping[str, Any] | str | Sequence[str] = (),
    repeats: str | Mapping[str, str] | None = None,
    period: float | Mapping[str, float] | None = None,
    step: str | None = None,
    timezone: str | None = None,
    issued: str | Sequence[str] | None = None,
    lead: str | None = None,
    columns: str | Sequence[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Any = (),
    detection_limit: float | Mapping[str, float] | None = None,
    units: str | Mapping[str, str] | None = None,
    skip_bad: bool = False,
    targets: bool = False,
) -> Panel | dict[str, Panel]:
    """Read tables, grids, station series or points. What is not named is detected.

    Times ascend, and sites are sorted by their label, or else by their coordinates. What had to be
    settled is said in a warning; what cannot be raises a ValueError that names the option to set.

    Args:
        path: a file, an archive, a folder or a pattern, or a list of them; all make one panel.
        value: column or variable of the readings. A list gives a panel for each, by name; then
            `baseline`, `repeats`, `period`, `detection_limit` and `units` may be dicts by name.
        baseline: column of the frozen model's predictions, or their variable in `baseline_grid`.
        baseline_grid: NetCDF, Zarr, GRIB or GeoTIFF files that are sampled at the sites and times.
        baseline_where: the level or lead to take from them, as for `where`.
        baseline_step: "1d", "1month" or "1year" matches their steps by such periods, and "none" by
            the instant. Default: the longest period that either file's times stand for.
        baseline_units: what they are converted to. Default: the units of the value.
        features: columns that are constant at each site, such as elevation; text is classes.
        classes: features that are classes although they are numbers, such as codes of land use.
        rasters: files of the features that the readings lack, like {"elevation": "dem.tif"}.
        covariates: columns that change with site and step, as input of the model.
        site: column of the station labels; "none" makes each place a site.
        time: column of the times, or the columns of its parts; "none" makes a single step.
        coords: one to three columns that give the place.
        lonlat: whether places are in degrees; False keeps a file's projected coordinates.
        site_table: a file of the stations' places and features, if the readings lack them.
        where: the rows or levels to keep, like {"parameter": "pm25"} or "depth=5".
        flag: the good quality flags, like {"qc": [1, 2]} or "qc=1,2"; "" is a blank one.
        repeats: "mean" or "sum" of the different readings of one site and step.
        period: the full circle, such as 360, if the value is a direction.
        step: rounds the times, like "10min", "1h", "1d" or "1month"; "none" leaves them alone.
        timezone: the zone of times that carry none, like "Europe/Berlin"; they become UTC.
        issued: column of the times at which forecasts were issued.
        lead: column of their leads. With this or `issued`, a file of several leads gives a panel
            for each, like {"24h": ..., "48h": ...}.
        columns: the names of the columns, if the file has no header.
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/2024.
        decimal: "." or ",", for numbers like 1,234.
        encoding: of a text file that is not Unicode, like "cp1251".
        missing: codes of a missing value, in place of those that are guessed.
        detection_limit: what readings such as "<LOD" and "ND" lie below.
        units: of the value, if the file does not give them.
        skip_bad: leave out a table's bad cells and rows, with a warning that lists them.
        targets: the file lists places to predict at, and needs no readings.
    """
    options = dict(locals())
    if not (value is None or isinstance(value, str)):
        return {n: single_lead(read_leads(**own)) for n, own in options_of_each(options).items()}
    if keyed := [name for name in OWN_OPTIONS if isinstance(options[name], Mapping)]:
        raise ValueError(f"the `{keyed[0]}` option is a dict, so give a list as the value")
    panels = read_leads(**options)
    if len(panels) > 1 and not (lead or issued):
        first = next(iter(panels.values())).origin.lead
        with blaming(sources.title_of(sources.as_paths(path))):
            raise ValueError(
                f"the forecasts have the leads {listing(list(panels))}; get a panel for each with "
                f"`lead={first.column}`, or take one with `where={first.column}={first.entry}`"
            )
    return panels if len(panels) > 1 else next(iter(panels.values()))


def read_leads(
    path: Paths, site_table: PathLike | Panel | None = None, targets: bool = False, **options: Any
) -> dict[str, Panel]:
    """As `read`, but always a panel for each lead; that of a file with no leads is under ""."""
    file = options.get("baseline_grid")
    reading = Reading.of(options | ({} if file is None else {"baseline": None}))
    rasters = rasters_of(options.get("rasters"), reading.columns.features)
    others = sources.files_in([Path(each) for each in (file, *rasters.values()) if each])
    apart = [each for each in others if each.exists()]
    attempt = partial(_read_own, sources.as_paths(path), apart, site_table, targets)
    if file is None and not rasters:
        return attempt(reading)
    from spadapt.files import overlays  # xarray is slow to import

    features = list(dict.fromkeys([*reading.columns.features, *rasters]))
    wanted = replace(reading.columns, features=features)
    # A station's own height, if the file has it, is truer than that of its pixel.
    listed = set(reading.columns.features) - set(options.get("sampled", ()))
    sampled = {name: each for name, each in rasters.items() if not each or name not in listed}
    try:
        panels = attempt(reading.without(sampled))
    except MissingColumnError:
        if len(sampled) == len(rasters):
            raise
        panels, sampled = attempt(reading.without(rasters)), rasters
    if sampled:
        panels = {k: overlays.with_rasters(each, sampled, wanted) for k, each in panels.items()}
    if file is not None:
        grid = overlays.BaselineGrid.of(options)
        panels = {k: overlays.with_baseline_grid(each, grid) for k, each in panels.items()}
    return panels


def _read_own(
    paths: list[Path],
    apart: list[Path],
    stations: PathLike | Panel | None,
    targets: bool,
    reading: Reading,
) -> dict[str, Panel]:
    """What the files themselves hold. Those `apart` may lie among them, for another purpose."""
    if not (stations is None or isinstance(stations, Panel)):
        apart = [*apart, Path(stations)]
        with blaming(stations), sources.opened(apart[-1:]) as listed:
            stations = read_stations(listed, reading.columns, reading.spelling)
    with blaming(sources.title_of(paths)), sources.opened(paths, apart) as files:
        is_grid = files[0].kind in GRID_FORMATS
        if not is_grid:
            panels = read_rows(files, reading, stations, targets)
        elif stations is None:
            from spadapt.files.grids.reader import read_grids  # xarray is slow to import

            panels = read_grids(files, reading, targets)
        else:
            raise ValueError(
                f"{files[0].kind} carries its own coordinates, and takes no site table"
            )
        if not targets and all(np.isnan(panel.values).all() for panel in panels):
            raise ValueError(
                f"{panels[0].origin.columns.value!r} holds no reading; check the column"
            )
    for panel in () if targets else panels:
        if not is_grid:
            check_one_scale(panel)
        if len(getattr(panel.origin.layout, "site_dims", ())) < 2:
            check_one_region(panel)
    return {getattr(each.origin.lead, "label", ""): reading.noted_in(each) for each in panels}


def read_numbers(path: PathLike, names: Sequence[str]) -> pd.DataFrame:
    """Some columns of a table as floats, in the file's order and indexed by line."""
    with blaming(path), sources.opened([Path(path)]) as files:
        table = read_table(files, Columns(features=names), Spelling())[0]
        frame = table.without_bare_rows()
        found = {name: find_column(list(frame.columns), name) for name in names}
        numbers = {name: parse_numbers(frame[found[name]], table.decimal) for name in names}
    return pd.DataFrame(numbers, frame.index)
