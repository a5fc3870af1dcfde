"""What each command does."""

import sys
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from spadapt import Panel
from spadapt.files import writing
from spadapt.files.assembly import MAX_CELLS
from spadapt.files.destination import TABLES, naming_failures, replacing
from spadapt.files.messages import counted
from spadapt.files.results import Results
from spadapt.files.tables.saving import save_table, write_csv
from spadapt.scripts.cli import destinations, matching, periods, targets
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.destinations import check_output, check_outputs, results_of
from spadapt.scripts.cli.inputs import large_store, read
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import Cluster, Fitting, Options, Output, Places
from spadapt.scripts.cli.suspects import list_suspects

MOST_CELLS_TO_FIT = 50_000_000  # a fit to more would need over 10 GB, so `fill` takes a sample


def fill(
    file: Path, reading: Options, fitting: Fitting, output: Output, cluster: Cluster, causal: bool
) -> None:
    check_outputs(output, file, reading["site_table"])
    most = MOST_CELLS_TO_FIT if output.is_store else MAX_CELLS
    if store := large_store(file, reading, most, cluster):
        from spadapt.scripts.cli import large

        return large.fill(file, store, fitting, output, cluster, causal)
    panel = read(file, reading)
    if output.output is not None:
        writing.check_format(output.output, panel)
    prediction = Model.fit(panel, fitting).adapter.predict(panel, causal=causal)
    destinations.report_set_aside(prediction, panel)
    results = results_of(prediction, output, median=True)
    if np.isnan(results.filled).any():
        results = _without_baseline(results, panel, fitting, output, causal)
    say(f"Filled {counted(np.isnan(panel.origin.readings.values).sum(), 'gap')}")
    destinations.deliver(results, output, panel, shaped=True)


def _without_baseline(
    results: Results, panel: Panel, fitting: Fitting, output: Output, causal: bool
) -> Results:
    """Cells that have no baseline get the results of a model that needs none."""
    lacking = np.isnan(panel.baseline)
    bare = panel.replace(values=panel.origin.readings.values, baseline=None)
    doing = (
        f"Fitting again on the built-in trend, for the {counted(lacking.sum(), 'cell')} with no "
        f"{panel.origin.columns.baseline!r}"
    )
    prediction = Model.fit(bare, fitting, doing).adapter.predict(bare, causal=causal)
    other = results_of(prediction, output, median=True).statistics
    joined = {name: np.where(lacking, other[name], own) for name, own in results.statistics.items()}
    return replace(results, statistics=joined)


def evaluate(
    file: Path,
    reading: Options,
    fitting: Fitting,
    *,
    report: Path | None,
    level: float,
    causal: bool,
) -> None:
    check_output(report, (".html", ".htm"), [file, reading["site_table"]])
    panel = read(file, reading)
    from spadapt.scripts.cli import evaluation, scores

    found = evaluation.hold_out(panel, fitting, causal)
    click.echo(scores.as_text(found, level))
    if report is not None:
        from spadapt.scripts.cli.page import write_page

        with naming_failures(report):
            write_page(found, report, file.name, level)
        say(f"Wrote {report}")


def check(file: Path, reading: Options, fitting: Fitting, output: Path | None) -> None:
    check_output(output, TABLES, [file, reading["site_table"]])
    panel = read(file, reading)
    table = list_suspects(Model.fit(panel, fitting), panel)
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in table["kind"].value_counts().items())
    readings = counted((~np.isnan(panel.values)).sum(), "reading")
    say(f"Found {counted(len(table), 'suspect')} among {readings}{f': {kinds}' if kinds else ''}")
    if output is None:
        write_csv(table, "site", sys.stdout)
        return
    with replacing(output) as scratch:
        save_table(table, "site", scratch)
    say(f"Wrote {output}")


def fit(file: Path, reading: Options, fitting: Fitting, output: Path | None) -> None:
    output = output or Path(Path(file.name.removesuffix(".gz")).stem + ".spadapt")
    check_output(output, [""], [file, reading["site_table"]])
    model = Model.fit(read(file, reading), fitting)
    with naming_failures(output):
        model.adapter.save(output)
    say(f"Wrote {output}: rank {model.adapter.rank_}, on the {model.describe_first_stage()}")


def predict(
    model_file: Path,
    file: Path,
    reading: Options,
    places: Places,
    output: Output,
    cluster: Cluster,
    causal: bool,
) -> None:
    check_outputs(output, model_file, file, places.at, reading["site_table"])
    model = Model.load(model_file)
    if store := large_store(file, matching.options_for(model, reading), MAX_CELLS, cluster):
        from spadapt.scripts.cli import large

        return large.predict((model_file, file), model, store, places, output, cluster, causal)
    observed = matching.read_for(model, file, reading)
    at = targets.wanted_sites(model, places, reading)
    if at is None:
        observed = matching.with_silent_sites(observed, model)
    wanted = periods.during(observed.times, observed.n_steps, places.when)
    if at is not None:
        wanted, at = targets.on_common_steps(observed, wanted, at, model)
    say(f"Predicting {counted(len(wanted), 'step')} at {counted((at or observed).n_sites, 'site')}")
    seen = periods.surroundings(wanted, observed.n_steps, (at or observed).n_sites, model.uses_time)
    observed, wanted = observed.select(steps=seen), np.searchsorted(seen, wanted)
    at = at and targets.at_all_steps(at, wanted, observed)
    prediction = model.adapter.predict(observed, at=at, causal=causal)
    destinations.report_set_aside(prediction, observed)
    results = results_of(prediction, output, median=False).at_steps(wanted)
    destinations.deliver(results, output, observed, shaped=False)


def forecast(
    model_file: Path,
    file: Path,
    reading: Options,
    places: Places,
    output: Output,
    steps: int | None,
) -> None:
    check_outputs(output, model_file, file, places.at, reading["site_table"])
    model = Model.load(model_file)
    panel = matching.with_silent_sites(matching.read_for(model, file, reading), model)
    history, coming = periods.before_and_after(panel, places.when)
    at = targets.wanted_sites(model, places, reading)
    future = targets.future_cells(model, history, coming, at, steps)
    prediction = model.adapter.forecast(history, future)
    n_steps, n_sites = prediction.mean.shape
    say(f"Forecast {counted(n_steps, 'step')} at {counted(n_sites, 'site')}")
    destinations.report_set_aside(prediction, history)
    destinations.deliver(results_of(prediction, output, median=True), output, history, shaped=True)
