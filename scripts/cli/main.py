"""The `spadapt` command. Everything slow to import waits until a command needs it."""

from pathlib import Path
from typing import Any

import click

from spadapt.scripts.cli import flags
from spadapt.scripts.cli.console import one_line_messages, quick_import
from spadapt.scripts.cli.flags import INPUT, OUTPUT
from spadapt.scripts.cli.option_groups import (
    Cluster,
    Files,
    Fitting,
    Output,
    Places,
    fitting_of,
    taken,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="spadapt")
def main() -> None:
    """Fill gaps in readings, correct forecasts and predict at new places, with intervals.

    A FILE is a table (CSV, gzip, zip, Parquet, xlsx), a grid (NetCDF, Zarr, GRIB, GeoTIFF) or
    points (GeoJSON, GeoPackage, shapefile). Its columns are detected. Several files, a folder, a
    pattern or an archive are read as one.
    """


@main.command()
@flags.files
@flags.together(
    flags.results, flags.max_gap, flags.causal, flags.fitting, flags.reading, flags.cluster
)
def fill(files: Files, causal: bool, **options: Any) -> None:
    """Fit a model to FILE, and write FILE again with its gaps filled."""
    fitting, output = fitting_of(options), taken(Output, options)
    cluster = taken(Cluster, options)
    with one_line_messages():
        _commands().fill(files, options, fitting, output, cluster, causal)


@main.command()
@flags.files
@click.option("--report", type=OUTPUT, help="Also write a self-contained HTML page.")
@flags.together(flags.level, flags.causal, flags.fitting, flags.reading)
def evaluate(files: Files, report: Path | None, level: float, causal: bool, **options: Any) -> None:
    """Compare the adapter with kriging and interpolation on hidden readings."""
    fitting = fitting_of(options)
    with one_line_messages():
        _commands().evaluate(files, options, fitting, report=report, level=level, causal=causal)


@main.command()
@flags.files
@click.option(
    "-o",
    "--output",
    type=OUTPUT,
    help="A .csv, .csv.gz, .parquet or .xlsx file. [default: CSV on standard output]",
)
@click.option("--model", type=INPUT, help="Judge by this saved model. [default: fit one to FILE]")
@flags.together(flags.when, flags.fitting, flags.reading)
def check(
    files: Files, output: Path | None, model: Path | None, when: str | None, **options: Any
) -> None:
    """List the suspect readings of FILE: spikes, stuck sensors and sudden shifts."""
    fitting = fitting_of(options)
    if model is not None and any(x != Fitting() for x in fitting.own.values() or [fitting]):
        raise click.UsageError("a saved model is fitted already; give it no option of a fit")
    with one_line_messages():
        _commands().check(files, options, fitting, output, model_file=model, when=when)


@main.command()
@flags.files
@click.option("-o", "--output", type=OUTPUT, help="The model file. [default: NAME.spadapt, here]")
@flags.together(flags.fitting, flags.reading)
def fit(files: Files, output: Path | None, **options: Any) -> None:
    """Fit a model to FILE and save it.

    Without --baseline, a built-in trend is the first stage, and is saved with the model.
    """
    fitting = fitting_of(options)
    with one_line_messages():
        _commands().fit(files, options, fitting, output)


@main.command()
@click.argument("model", type=INPUT)
@flags.files
@flags.together(
    flags.places, flags.results, flags.max_gap, flags.causal, flags.reading, flags.cluster
)
def predict(model: Path, files: Files, causal: bool, **options: Any) -> None:
    """Fill the gaps in FILE, or predict elsewhere from its readings.

    The options that the model's own file was read with are the defaults here. With
    --baseline-grid, the targets are by default the cells of that grid.
    """
    if options["at"] is None and options["grid"] is None:
        options["at"] = options["baseline_grid"]
    places, output = taken(Places, options), taken(Output, options)
    cluster = taken(Cluster, options)
    if output.max_gap is not None and (places.at or places.grid):
        raise click.UsageError("other places have no gaps; give --max-gap, or --at or --grid")
    with one_line_messages():
        _commands().predict(model, files, options, places, output, cluster, causal)


@main.command()
@click.argument("model", type=INPUT)
@flags.files
@click.option(
    "--steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="Forecast N steps after the last reading. [default: the file's later rows, or 1]",
)
@flags.together(flags.places, flags.results, flags.reading)
def forecast(model: Path, files: Files, steps: int | None, **options: Any) -> None:
    """Correct the coming steps of the forecast column in FILE.

    The coming steps are the rows after the last reading. With --when, they are those of that
    period, and only the readings before it are used.
    """
    places, output = taken(Places, options), taken(Output, options)
    if steps is not None and places.when is not None:
        raise click.UsageError("give --steps or --when, not both")
    with one_line_messages():
        _commands().forecast(model, files, options, places, output, steps)


def _commands() -> Any:
    return quick_import("spadapt.scripts.cli.commands")
