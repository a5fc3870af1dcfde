"""What each command does."""

import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from spadapt import Panel
from spadapt.files.interface import (
    MAX_CELLS,
    TABLES,
    Results,
    naming_failures,
    replacing,
    save_table,
    write_csv,
)
from spadapt.files.messages import counted
from spadapt.scripts.cli import destinations, leads, matching, periods, targets, variables
from spadapt.scripts.cli.console import count_suspects, say
from spadapt.scripts.cli.destinations import check_output, check_outputs, results_of
from spadapt.scripts.cli.inputs import large_store, read
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import (
    Cluster,
    Files,
    Fitting,
    Options,
    Output,
    Places,
    other_files,
)
from spadapt.scripts.cli.suspects import suspects_during

MOST_CELLS_TO_FIT = 50_000_000  # a fit to more would need over 10 GB, so `fill` takes a sample


def fill(
    files: Files, reading: Options, fitting: Fitting, output: Output, cluster: Cluster, causal: bool
) -> None:
    check_outputs(output, *files, *other_files(reading))
    most = MOST_CELLS_TO_FIT if output.is_store else MAX_CELLS
    if store := large_store(files, reading, most, cluster):
        from spadapt.scripts.cli import large

        return large.fill(files[0], store, fitting, output, cluster, causal)
    panels, filled = read(files, reading), []
    destinations.check_fit(output, list(panels.values()))
    left = {key: destinations.long_gaps(panel, output) for key, panel in panels.items()}
    models = variables.fitted(panels, fitting)
    predictions = variables.predicted(models, panels, dict.fromkeys(panels), causal)
    for key, panel in panels.items():
        destinations.report_set_aside(predictions[key], panel)
        results = results_of(predictions.pop(key), output.of(key), median=True)
        if np.isnan(results.filled).any():
            results = _without_baseline(results, panel, fitting.of(key), output.of(key), causal)
        gaps = counted((np.isnan(panel.origin.readings.values) & ~left[key]).sum(), "gap")
        say(f"Filled {gaps}{f' of {key}' * bool(fitting.own)}")
        if headline := models[key].adapter.summary().headline:
            say("  Without the other variables: " * bool(fitting.own) + headline)
        filled.append(destinations.finished(results, output, left[key]))
    destinations.deliver(filled, output, panel, shaped=True)


def _without_baseline(
    results: Results, panel: Panel, fitting: Fitting, output: Output, causal: bool
) -> Results:
    """Cells that have no baseline get the results of a model that needs none."""
    lacking, readings = np.isnan(panel.baseline), panel.origin.readings
    bare = panel.replace(values=readings.values, below=readings.below, baseline=None)
    doing = (
        f"Fitting again on the built-in trend, for the {counted(lacking.sum(), 'cell')} with no "
        f"{panel.origin.columns.baseline!r}"
    )
    prediction = Model.fit(bare, fitting, doing).adapter.predict(bare, causal=causal)
    other = results_of(prediction, output, median=True).statistics
    joined = {name: np.where(lacking, other[name], own) for name, own in results.statistics.items()}
    return replace(results, statistics=joined)


def evaluate(
    files: Files,
    reading: Options,
    fitting: Fitting,
    *,
    report: Path | None,
    level: float,
    causal: bool,
) -> None:
    check_output(report, (".html", ".htm"), [*files, *other_files(reading)])
    panels = read(files, reading)
    if report is not None:
        leads.only(panels, "a report is of one lead")
    evaluations = variables.evaluated(panels, fitting, causal)
    from spadapt.scripts.cli import scores

    for key, found in evaluations.items():
        heading = f"{'Variable' if fitting.own else 'Lead'} {key}\n" * (len(panels) > 1)
        click.echo(heading + scores.as_text(found, level))
    if report is not None:
        from spadapt.scripts.cli.page import write_page

        with naming_failures(report):
            write_page(found, report, files[0].name, level)
        say(f"Wrote {report}")


def check(
    files: Files,
    reading: Options,
    fitting: Fitting,
    output: Path | None,
    *,
    model_file: Path | None,
    when: str | None,
) -> None:
    check_output(output, TABLES, [model_file, *files, *other_files(reading)])
    if model_file is None:
        panels = read(files, reading)
        for panel in panels.values():
            periods.during(panel.times, panel.n_steps, when)  # a refusal comes before the fit
        models = variables.fitted_alone(panels, fitting)
    else:
        models, panels, _ = variables.read_for(leads.load_models(model_file), files, reading)
    table, n_readings = suspects_during(models, panels, when)
    count_suspects(len(table))
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in table["kind"].value_counts().items())
    readings = counted(n_readings, "reading")
    say(f"Found {counted(len(table), 'suspect')} among {readings}{f': {kinds}' if kinds else ''}")
    if output is None:
        write_csv(table, "site", sys.stdout)
        return
    with replacing(output) as scratch:
        save_table(table, "site", scratch)
    say(f"Wrote {output}")


def fit(files: Files, reading: Options, fitting: Fitting, output: Path | None) -> None:
    name = Path(files[0].absolute().name.removesuffix(".gz")).stem
    output = output or Path((re.sub(r"[*?\[\]]", "", name).strip("_-.") or "model") + ".spadapt")
    check_output(output, [""], [*files, *other_files(reading)])
    warnings.filterwarnings("default", "(.*: )?set aside ")  # no prediction follows to list them
    models = variables.fitted(read(files, reading), fitting)
    leads.save_models(models, output)
    ranks = ", ".join(str(model.adapter.rank_) for model in models.values())
    say(
        f"Wrote {output}: rank {ranks}, on the {next(iter(models.values())).describe_first_stage()}"
    )


def predict(
    model_file: Path,
    files: Files,
    reading: Options,
    places: Places,
    output: Output,
    cluster: Cluster,
    causal: bool,
) -> None:
    check_outputs(output, model_file, *files, *places.files, *other_files(reading))
    models = leads.load_models(model_file)
    first = next(iter(models.values()))
    options = {"value": tuple(models)} if first.joint else matching.options_for(first, reading)
    has_leads = len(models) > 1 and not first.joint
    if not has_leads and (store := large_store(files, options, MAX_CELLS, cluster)):
        from spadapt.scripts.cli import large

        return large.predict((model_file, files[0]), first, store, places, output, cluster, causal)
    models, panels, at_sites = _read_with_targets(models, files, reading, places, output)
    earliest, asked, results = dict.fromkeys(panels, 0), {}, []
    if causal or places.when == periods.LAST:
        earliest = variables.first_remembered(models, panels, places.when)
    for key, model in models.items():
        observed, at = panels[key], at_sites[key]
        if at is None:
            observed = matching.with_silent_sites(observed, model)
        wanted = periods.during(observed.times, observed.n_steps, places.when)
        if at is not None:
            wanted, at = targets.on_common_steps(observed, wanted, at, model)
        n_sites, left = (at or observed).n_sites, destinations.long_gaps(observed, output)[wanted]
        say(f"Predicting {counted(len(wanted), 'step')} at {counted(n_sites, 'site')}")
        seen = periods.surroundings(wanted, observed.n_steps, n_sites, model.uses_time)
        seen = seen[(seen >= earliest[key]) & ((seen <= wanted.max()) | (not causal))]
        panels[key], wanted = observed.select(steps=seen), np.searchsorted(seen, wanted)
        at_sites[key] = at and targets.at_all_steps(at, wanted, panels[key])
        asked[key] = wanted, left
    for key, prediction in variables.predicted(models, panels, at_sites, causal).items():
        wanted, left = asked[key]
        destinations.report_set_aside(prediction, panels[key], wanted)
        found = results_of(prediction, output.of(key), median=False).at_steps(wanted)
        results.append(destinations.finished(found, output, left))
    destinations.deliver(results, output, panels[key], shaped=targets.keep_axes(places, reading))


def forecast(
    model_file: Path,
    files: Files,
    reading: Options,
    places: Places,
    output: Output,
    steps: int | None,
) -> None:
    check_outputs(output, model_file, *files, *places.files, *other_files(reading))
    models = leads.load_models(model_file)
    models, panels, at_sites = _read_with_targets(models, files, reading, places, output)
    histories, futures, results = {}, {}, []
    for key, model in models.items():
        panel = matching.with_silent_sites(panels[key], model)
        beside = variables.beside(panel, panels)
        histories[key], coming = periods.before_and_after(panel, places.when, beside)
        futures[key] = targets.future_cells(model, histories[key], coming, at_sites[key], steps)
    for key, prediction in variables.forecast(models, histories, futures).items():
        n_steps, n_sites = prediction.mean.shape
        say(f"Forecast {counted(n_steps, 'step')} at {counted(n_sites, 'site')}")
        destinations.report_set_aside(prediction, histories[key], [-1])
        found = results_of(prediction, output.of(key), median=True)
        results.append(destinations.finished(found, output))
    destinations.deliver(results, output, histories[key], shaped=True)


def _read_with_targets(
    models: leads.Models, files: Files, reading: Options, places: Places, output: Output
) -> tuple[leads.Models, leads.Panels, dict[str, Panel | None]]:
    """The model, readings and targets of each lead or variable."""
    models, panels, options = variables.read_for(models, files, reading)
    found: dict[str, Panel | None] = {}
    for key, model in models.items():
        if model.joint or not found:  # the leads share one file of targets, read once
            wanted = targets.wanted_sites(model, places, options[key])
        found[key] = targets.for_lead(wanted, panels[key], places)
    # The steps are not yet chosen, and the format must suit any one of them.
    destinations.check_fit(output, [(found[key] or panels[key]).select(steps=[0]) for key in found])
    return models, panels, found
