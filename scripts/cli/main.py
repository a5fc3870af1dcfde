"""The `spadapt` command. Everything slow to import waits until a command runs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from spadapt.scripts.cli.console import one_line_messages

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(dir_okay=False, path_type=Path)

_READING = (
    click.option("--value", metavar="COLUMN", help="Column of the readings."),
    click.option("--baseline", metavar="COLUMN", help="Column of your own model's predictions."),
    click.option(
        "--feature",
        "features",
        metavar="COLUMN",
        multiple=True,
        help="A lasting property of the sites, such as elevation. May repeat.",
    ),
    click.option("--site", metavar="COLUMN", help="Column of the station labels."),
    click.option("--time", metavar="COLUMN", help="Column of the dates or step numbers."),
    click.option("--coords", metavar="X,Y", help="One to three columns that give the place."),
    click.option(
        "--lonlat/--planar",
        default=None,
        help="Whether the coordinates are degrees. [default: by their names]",
    ),
    click.option("--site-table", type=INPUT, help="Stations' places, if FILE does not give them."),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read a date like 01/02/2024.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1251."),
    click.option(
        "--missing", metavar="CODE", multiple=True, help="Code of a missing value. May repeat."
    ),
    click.option("--units", metavar="TEXT", help="Units of the value, for labels."),
)
_seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    default=0,
    help="Seed of every random choice. [default: 0]",
)
_level = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="P",
    default=0.95,
    help="Probability that an interval holds the value. [default: 0.95]",
)


def _reading_options(command: Callable) -> Callable:
    for option in reversed(_READING):
        command = option(command)
    return command


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="spadapt")
def main() -> None:
    """Fill gaps in readings, and predict at new places, with intervals.

    A FILE is a table (CSV, gzip, Parquet, xlsx) or NetCDF. Its columns are detected.
    """


@main.command()
@click.argument("file", type=INPUT)
@click.option("--report", type=OUTPUT, help="Also write a self-contained HTML page.")
@_level
@_seed
@_reading_options
def evaluate(file: Path, report: Path | None, level: float, seed: int, **reading: Any) -> None:
    """Compare the adapter with kriging on held-out stations and times."""
    with one_line_messages():
        from spadapt.scripts.cli import commands

        commands.evaluate(file, reading, report=report, level=level, seed=seed)


@main.command()
@click.argument("file", type=INPUT)
@click.option("-o", "--output", type=OUTPUT, help="The model file. [default: NAME.spadapt, here]")
@_seed
@_reading_options
def fit(file: Path, output: Path | None, seed: int, **reading: Any) -> None:
    """Fit a model to FILE and save it.

    Without --baseline, a built-in trend is the first stage, and is saved with the model.
    """
    with one_line_messages():
        from spadapt.scripts.cli import commands

        commands.fit(file, reading, output=output, seed=seed)


@main.command()
@click.argument("model", type=INPUT)
@click.argument("file", type=INPUT)
@click.option("--at", type=INPUT, help="Predict at the sites in this file.")
@click.option(
    "--grid",
    type=click.IntRange(min=2),
    metavar="[N]",
    is_flag=False,
    flag_value=50,
    help="Predict on a grid over the model's sites, N cells along its longer side (or 50).",
)
@click.option("--when", metavar="TIME", help="Only this time (2024-07-01, 2024-07), or FROM..TO.")
@click.option(
    "-o",
    "--output",
    type=OUTPUT,
    help="A .csv, .csv.gz, .parquet or .nc file. [default: CSV on standard output]",
)
@click.option("--plot", type=OUTPUT, help="Draw the last step as a .png, .pdf or .svg map.")
@_level
@_reading_options
def predict(
    model: Path,
    file: Path,
    at: Path | None,
    grid: int | None,
    when: str | None,
    output: Path | None,
    plot: Path | None,
    level: float,
    **reading: Any,
) -> None:
    """Fill the gaps in FILE, or predict elsewhere from its readings.

    The options that `fit` was given for reading its file are the defaults here.
    """
    if at is not None and grid is not None:
        raise click.UsageError("give --at or --grid, not both")
    with one_line_messages():
        from spadapt.scripts.cli import commands

        commands.predict(
            model, file, reading, at=at, grid=grid, when=when, output=output, plot=plot, level=level
        )
