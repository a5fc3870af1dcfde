"""The options that several commands share."""

import glob
from collections.abc import Callable
from pathlib import Path

import click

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
    click.option("--value", metavar="COLUMN", help="Column of the readings."),
    click.option("--baseline", metavar="COLUMN", help="Column of your own model's predictions."),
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
    click.option(
        "--repeats",
        type=click.Choice(["mean", "sum"]),
        help="Average, or add up, the readings of one site and step.",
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
    click.option("--detection-limit", type=float, metavar="X", help="What <LOD and ND lie below."),
    click.option("--units", metavar="TEXT", help="Units of the value, in place of the file's."),
)
fitting = together(
    click.option(
        "--min", "lowest", type=float, metavar="X", help="The least possible value, such as 0."
    ),
    click.option("--max", "highest", type=float, metavar="X", help="The greatest possible value."),
    click.option(
        "--period",
        type=click.FloatRange(0, min_open=True),
        metavar="X",
        help="The full circle of a direction, such as 360.",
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
    _repeated(
        "--exceedance", "exceedances", "X", "Add the probability of a reading above X.", float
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
    click.option(
        "--when", metavar="TIME", help="Only this time (2024-07-01, 2024-07), or FROM..TO."
    ),
)
