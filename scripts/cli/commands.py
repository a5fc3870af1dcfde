"""What each of the three commands does."""

import warnings
from pathlib import Path

import click
import numpy as np

from spadapt.atomic import atomic_path
from spadapt.plots import plot_prediction
from spadapt.scripts.cli import targets
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.evaluation import hold_out
from spadapt.scripts.cli.inputs import Options, counted, given_options, read
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.outputs import (
    FIGURE_SUFFIXES,
    TABLE_SUFFIXES,
    check_output,
    write_prediction,
)
from spadapt.scripts.cli.page import write_page


def evaluate(file: Path, reading: Options, *, report: Path | None, level: float, seed: int) -> None:
    check_output(report, (".html", ".htm"), [file, reading["site_table"]])
    evaluation = hold_out(read(file, reading), seed)
    table = evaluation.formatted_scores(level).to_string(index=False, col_space=9)
    click.echo("\n\n".join([evaluation.split.describe(), table, "\n".join(evaluation.legend())]))
    if report is not None:
        write_page(evaluation, report, file.name, level)
        say(f"Wrote {report}")


def fit(file: Path, reading: Options, *, output: Path | None, seed: int) -> None:
    output = output or Path(Path(file.name.removesuffix(".gz")).stem + ".spadapt")
    check_output(output, (), [file, reading["site_table"]])
    readings = read(file, reading)
    say("Fitting the adapter")
    model = Model.fit(readings, reading, seed)
    model.save(output)
    say(f"Wrote {output}: rank {model.adapter.rank_}, on the {model.describe_first_stage()}")


def predict(
    model_file: Path,
    file: Path,
    reading: Options,
    *,
    at: Path | None,
    grid: int | None,
    when: str | None,
    output: Path | None,
    plot: Path | None,
    level: float,
) -> None:
    inputs = [model_file, file, at, reading["site_table"]]
    check_output(output, TABLE_SUFFIXES, inputs)
    check_output(plot, FIGURE_SUFFIXES, inputs)
    model = Model.load(model_file)
    options = model.options | given_options(reading)
    readings = targets.read_for(model, file, options)
    observed = readings.panel if when is None else targets.during(readings.panel, when)
    if at is not None:
        places = targets.read_for(model, at, options, targets=True).panel
        observed, places = targets.on_common_steps(observed, places, model)
    elif grid is not None:
        places = targets.grid_over(model, grid, observed)
    else:
        observed, places = targets.with_silent_sites(observed, model), None

    wanted = counted((places or observed).n_sites, "site")
    say(f"Predicting {counted(observed.n_steps, 'step')} at {wanted}")
    prediction = model.adapter.predict(
        model.with_baseline(observed), at=places and model.with_baseline(places)
    )
    if empty := np.isnan(prediction.mean).sum():
        message = f"{counted(empty, 'cell')} left empty for lack of a baseline; add rows with one"
        warnings.warn(message, stacklevel=1)
    if output is not None or plot is None:
        write_prediction(prediction, output, level, None if places else observed, readings.units)
    if plot is not None:
        name = str(readings.columns.value)
        dots = observed if places else None
        figure = plot_prediction(prediction, observed=dots, name=name, units=readings.units)
        with atomic_path(plot) as scratch:
            figure.savefig(scratch, dpi=110, bbox_inches="tight")
    for path in filter(None, (output, plot)):
        say(f"Wrote {path}")
