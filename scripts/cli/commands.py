"""What each command does."""

import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.files.interface import (
    LEAD,
    MAX_CELLS,
    TABLES,
    Results,
    naming_failures,
    replacing,
    save_table,
    write_csv,
)
from spadapt.files.messages import counted
from spadapt.scripts.cli import destinations, leads, matching, periods, targets
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.destinations import check_output, check_outputs, results_of
from spadapt.scripts.cli.inputs import large_store, read, without_empty_cells
from spadapt.scripts.cli.model import Model, new_adapter
from spadapt.scripts.cli.option_groups import (
    Cluster,
    Files,
    Fitting,
    Options,
    Output,
    Places,
    other_files,
)
from spadapt.scripts.cli.suspects import list_suspects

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
    for lead, panel in panels.items():
        left = destinations.long_gaps(panel, output)
        model = Model.fit(panel, fitting, f"Fitting the adapter{leads.at_lead(lead, panels)}")
        prediction = model.adapter.predict(panel, causal=causal)
        destinations.report_set_aside(prediction, panel)
        results = results_of(prediction, output, median=True)
        if np.isnan(results.filled).any():
            results = _without_baseline(results, panel, fitting, output, causal)
        say(f"Filled {counted((np.isnan(panel.origin.readings.values) & ~left).sum(), 'gap')}")
        if headline := model.adapter.summary().headline:
            say(headline)
        filled.append(destinations.finished(results, output, left))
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
    adapter = new_adapter(fitting)
    from spadapt.evaluation.hold_out import hold_out
    from spadapt.scripts.cli import scores

    for lead, panel in panels.items():
        say(f"Fitting the adapter and its rivals{leads.at_lead(lead, panels)}")
        found = hold_out(adapter, without_empty_cells(panel), causal)
        click.echo(f"Lead {lead}\n" * (len(panels) > 1) + scores.as_text(found, level))
    if report is not None:
        from spadapt.scripts.cli.page import write_page

        with naming_failures(report):
            write_page(found, report, files[0].name, level)
        say(f"Wrote {report}")


def check(files: Files, reading: Options, fitting: Fitting, output: Path | None) -> None:
    check_output(output, TABLES, [*files, *other_files(reading)])
    panels = read(files, reading)
    tables = [list_suspects(Model.fit(panel, fitting), panel) for panel in panels.values()]
    for panel, table in zip(panels.values(), tables, strict=True) if len(panels) > 1 else ():
        table.insert(1, LEAD, panel.origin.lead.seconds / 3600)
    table = pd.concat(tables, ignore_index=True)
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in table["kind"].value_counts().items())
    readings = counted(sum((~np.isnan(panel.values)).sum() for panel in panels.values()), "reading")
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
    warnings.filterwarnings("default", "set aside ")  # no prediction follows that would list them
    panels = read(files, reading)
    models = {
        lead: Model.fit(panel, fitting, f"Fitting the adapter{leads.at_lead(lead, panels)}")
        for lead, panel in panels.items()
    }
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
    options = matching.options_for(first, reading)
    if len(models) == 1 and (store := large_store(files, options, MAX_CELLS, cluster)):
        from spadapt.scripts.cli import large

        return large.predict((model_file, files[0]), first, store, places, output, cluster, causal)
    results = []
    for model, observed, at in _by_lead(models, files, reading, places, output):
        if at is None:
            observed = matching.with_silent_sites(observed, model)
        wanted = periods.during(observed.times, observed.n_steps, places.when)
        if at is not None:
            wanted, at = targets.on_common_steps(observed, wanted, at, model)
        n_sites, left = (at or observed).n_sites, destinations.long_gaps(observed, output)[wanted]
        say(f"Predicting {counted(len(wanted), 'step')} at {counted(n_sites, 'site')}")
        seen = periods.surroundings(wanted, observed.n_steps, n_sites, model.uses_time)
        observed, wanted = observed.select(steps=seen), np.searchsorted(seen, wanted)
        at = at and targets.at_all_steps(at, wanted, observed)
        prediction = model.adapter.predict(observed, at=at, causal=causal)
        destinations.report_set_aside(prediction, observed)
        found = results_of(prediction, output, median=False).at_steps(wanted)
        results.append(destinations.finished(found, output, left))
    destinations.deliver(results, output, observed, shaped=targets.keep_axes(places, reading))


def forecast(
    model_file: Path,
    files: Files,
    reading: Options,
    places: Places,
    output: Output,
    steps: int | None,
) -> None:
    check_outputs(output, model_file, *files, *places.files, *other_files(reading))
    results = []
    for model, panel, at in _by_lead(leads.load_models(model_file), files, reading, places, output):
        panel = matching.with_silent_sites(panel, model)
        history, coming = periods.before_and_after(panel, places.when)
        future = targets.future_cells(model, history, coming, at, steps)
        prediction = model.adapter.forecast(history, future)
        n_steps, n_sites = prediction.mean.shape
        say(f"Forecast {counted(n_steps, 'step')} at {counted(n_sites, 'site')}")
        destinations.report_set_aside(prediction, history)
        results.append(destinations.finished(results_of(prediction, output, median=True), output))
    destinations.deliver(results, output, history, shaped=True)


def _by_lead(
    models: leads.Models, files: Files, reading: Options, places: Places, output: Output
) -> list[tuple[Model, Panel, Panel | None]]:
    """Each lead's model, readings and targets."""
    first = next(iter(models.values()))
    pairs = leads.paired(models, matching.read_for(first, files, reading))
    wanted = targets.wanted_sites(first, places, reading)
    found = [(model, panel, targets.for_lead(wanted, panel, places)) for model, panel in pairs]
    # The steps are not yet chosen, and the format must suit any one of them.
    destinations.check_fit(output, [(at or panel).select(steps=[0]) for _, panel, at in found])
    return found
