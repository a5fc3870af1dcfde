"""The options that several commands share."""

import glob
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from spadapt.scripts.cli.console import WANTS_STATUS

INPUT = click.Path(exists=True, path_type=Path)  # a Zarr store is a folder
FILES = click.Path(path_type=Path)  # or patterns, which the reader expands
OUTPUT = click.Path(path_type=Path)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_PROBABILITY = click.FloatRange(0, 1, min_open=True, max_open=True)


def together(*options: Callable) -> Callable:
    def add(command: Callable) -> Callable:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def _repeated(flag: str, name: str, metavar: str, text: str, kind: object = str) -> Callable:
    return click.option(
        flag, name, metavar=metavar, type=kind, multiple=True, help=f"{text} May repeat."
    )


def _one_or_several(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> object:
    return names if len(names) > 1 else next(iter(names), None)


def _own(*names: str, metavar: str, text: str, kind: Any = str, is_list: bool = False) -> Callable:
    """An option that takes X, or NAME=X for one of the --value. Several then get a dict."""
    kind = click.types.convert_type(kind)

    def parse(context: click.Context, option: click.Parameter, entries: tuple[str, ...]) -> object:
        values = context.params["value"]
        given: dict[Any, list] = {
            x: [] for x in (values if isinstance(values, tuple) else [values])
        }
        for_all = []
        for entry in entries:
            name, equals, setting = entry.partition("=")
            if equals and name in given:
                given[name].append(kind.convert(setting, option, context))
            elif equals and kind is not click.STRING:
                raise click.BadParameter(f"{name!r} is not given as a --value")
            else:
                for_all.append(kind.convert(entry, option, context))

        def setting_of(own: list) -> object:
            return (*for_all, *own) if is_list else [None, *for_all, *own][-1]

        if len(given) > 1 and any(given.values()):
            return {name: setting_of(own) for name, own in given.items()}
        return setting_of(next(iter(given.values())))

    return click.option(*names, metavar=metavar, multiple=True, callback=parse, help=text)


def _asks_for_status(context: click.Context, _: click.Parameter, is_given: bool) -> None:
    context.meta[WANTS_STATUS] = is_given


def _found(context: click.Context, parameter: click.Parameter, paths: tuple[Path, ...]) -> object:
    for path in paths:
        if not glob.has_magic(str(path)):
            INPUT.convert(path, parameter, context)
    return paths


def _duration(_: click.Context, __: click.Parameter, text: str | None) -> object:
    if text is None:
        return None
    from spadapt.files.interface import parse_duration

    length = parse_duration(text)
    if length is None or (not length.unit and length.size % 1):
        raise click.BadParameter(f"{text!r} is neither a time like 6h nor a number of steps")
    return length


reading = together(
    click.option(
        "--value",
        metavar="COLUMN",
        multiple=True,
        is_eager=True,
        callback=_one_or_several,
        help="Column of the readings. Repeat it for variables that help each other; then set one's "
        "own --baseline, --min and so on as NAME=X.",
    ),
    _own("--baseline", metavar="COLUMN", text="Column of your own model's predictions."),
    click.option(
        "--baseline-grid",
        type=FILES,
        metavar="FILE",
        help="Your model's grid, sampled at the sites and times; --baseline names its variable.",
    ),
    _repeated("--baseline-where", "baseline_where", "NAME=VALUE", "That grid's level or lead."),
    click.option(
        "--baseline-step",
        type=click.Choice(["none", "1d", "1month", "1year"]),
        help="Match that grid's steps by the instant, or by these periods. [default: by the times]",
    ),
    _repeated("--feature", "features", "COLUMN", "A lasting property, such as elevation or soil."),
    _repeated("--class", "classes", "COLUMN", "A feature whose numbers are codes of classes."),
    _repeated("--raster", "rasters", "FEATURE=FILE", "A GeoTIFF or other grid with a feature."),
    _repeated("--covariate", "covariates", "COLUMN", "An input that changes with site and time."),
    click.option("--site", metavar="COLUMN", help="Column of the station labels, or none."),
    click.option("--time", metavar="COLUMN", help="Column of the times, or DATE,CLOCK, or none."),
    click.option("--coords", metavar="X,Y", help="One to three columns that give the place."),
    click.option(
        "--lonlat/--planar",
        default=None,
        help="Whether the coordinates are degrees. [default: by their names]",
    ),
    click.option("--site-table", type=_FILE, help="Stations' places, if FILE does not give them."),
    _repeated("--where", "where", "NAME=VALUE", "Keep these rows, or this level."),
    _repeated(
        "--flag", "flag", "NAME=GOOD[,GOOD]", "The good quality flags; other readings are gaps."
    ),
    _own(
        "--repeats",
        metavar="[mean|sum]",
        kind=click.Choice(["mean", "sum"]),
        text="Average, or add up, the readings of one site and step.",
    ),
    click.option(
        "--step", metavar="LENGTH", help="Round times to 10min, 1h, 1d, 1month..., or none."
    ),
    click.option("--timezone", metavar="NAME", help="Zone of local times, such as Europe/Berlin."),
    click.option("--issued", metavar="COLUMN", help="Column of the forecasts' times of issue."),
    click.option("--lead", metavar="COLUMN", help="Column of their leads; each gets a model."),
    click.option("--columns", metavar="A,B,...", help="Names for a table that has no header."),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read a date like 01/02/2024.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1251."),
    _repeated("--missing", "missing", "CODE", "Code of a missing value."),
    _own("--detection-limit", kind=float, metavar="X", text="What <LOD and ND lie below."),
    _own("--units", metavar="TEXT", text="Units of the value, in place of the file's."),
    click.option(
        "--skip-bad", is_flag=True, help="Go on past a bad cell or a moved station, and list them."
    ),
    click.option(
        "--exit-status",
        is_flag=True,
        expose_value=False,
        callback=_asks_for_status,
        help="End with status 4 if there were suspect readings, or else 3 if there were warnings.",
    ),
)
fitting = together(
    _own("--min", "lowest", kind=float, metavar="X", text="The least possible value, such as 0."),
    _own("--max", "highest", kind=float, metavar="X", text="The greatest possible value."),
    _own(
        "--period",
        kind=click.FloatRange(0, min_open=True),
        metavar="X",
        text="The full circle of a direction, such as 360.",
    ),
    click.option(
        "--robust/--no-robust",
        default=True,
        help="Set aside readings that their surroundings contradict. [default: robust]",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**32 - 1),
        metavar="N",
        default=0,
        help="Seed of every random choice. [default: 0]",
    ),
)
level = click.option(
    "--level",
    type=_PROBABILITY,
    metavar="P",
    default=0.95,
    help="Probability that an interval holds the value. [default: 0.95]",
)
causal = click.option("--causal", is_flag=True, help="Predict each step without the later ones.")
max_gap = click.option(
    "--max-gap",
    metavar="LENGTH",
    callback=_duration,
    help="Leave longer gaps empty: a time such as 6h or 2d, or a number of steps.",
)
files = click.argument(
    "files", metavar="FILE...", type=FILES, nargs=-1, required=True, callback=_found
)
results = together(
    click.option(
        "-o",
        "--output",
        type=OUTPUT,
        help="A .csv, .csv.gz, .parquet, .xlsx, .nc, .zarr, .tif, .geojson or .gpkg file. "
        "[default: CSV on standard output]",
    ),
    click.option("--plot", type=OUTPUT, help="Draw the last step as a .png, .pdf or .svg map."),
    level,
    _repeated(
        "--quantile", "quantiles", "P", "Add this quantile; 0.5 is the median.", _PROBABILITY
    ),
    _own(
        "--exceedance",
        "exceedances",
        kind=float,
        metavar="X",
        text="Add the probability of a reading above X. May repeat.",
        is_list=True,
    ),
)
cluster = together(
    click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Work on a NetCDF or Zarr store in chunks, with N processes. "
        "[default: only for a large store, with one for each core]",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Work in chunks on this dask.distributed scheduler."
    ),
)
when = click.option(
    "--when", metavar="TIME", help="Only this time (2024-07-01, 2024-07, last), or FROM..TO."
)
places = together(
    click.option("--at", type=INPUT, help="Predict at the sites in this file."),
    click.option(
        "--grid",
        type=click.IntRange(min=2),
        metavar="[N]",
        is_flag=False,
        flag_value=50,
        help="Predict on a grid over the model's sites, N cells along its longer side (or 50).",
    ),
    click.option(
        "--mask",
        type=click.FloatRange(0, min_open=True),
        metavar="KM",
        help="Leave out targets further than this from every site; if planar, in their own units.",
    ),
    when,
)
