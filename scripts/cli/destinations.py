"""Checking where a command is to write, and writing its results there."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spadapt import Panel, Prediction
from spadapt.files.interface import (
    SUFFIXES,
    Results,
    all_readings,
    check_destination,
    check_format,
    files_in,
    in_long_gaps,
    replacing,
    write,
)
from spadapt.files.messages import counted, time_label
from spadapt.scripts.cli.console import count_suspects, say
from spadapt.scripts.cli.option_groups import Output
from spadapt.warning import warn

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_NAMED_SUSPECTS = 3


def check_output(path: Path | None, suffixes: Sequence[str], inputs: Iterable[object]) -> None:
    """Refuse a bad destination before the work and not after it."""
    if path is not None:
        check_destination(path, suffixes, files_in([x for x in inputs if isinstance(x, Path)]))


def check_outputs(output: Output, *inputs: object) -> None:
    check_output(output.output, SUFFIXES, inputs)
    check_output(output.plot, _FIGURE_SUFFIXES, inputs)


def check_fit(output: Output, panels: Sequence[Panel]) -> None:
    """Refuse, once the cells are known, what cannot be done with results at them."""
    if output.output is not None:
        check_format(output.output, panels)
    if output.plot is not None and len(panels) > 1:
        if panels[0].origin and panels[0].origin.variable:
            raise ValueError("a map shows one variable; give --value once")
        raise ValueError("a map shows one lead, and the file has several; choose it with --where")


def long_gaps(panel: Panel, output: Output) -> np.ndarray:
    """The cells that --max-gap leaves empty. A censored reading is no gap."""
    missing = np.isnan(all_readings(panel))
    if output.max_gap is None:
        return np.zeros_like(missing)
    below = panel.origin.at(panel.origin.readings.below, panel)
    missing = missing if below is None else missing & np.isnan(below)
    return in_long_gaps(missing, panel.times, output.max_gap)


def report_long_gaps(cells: Any) -> None:
    """`cells` marks them, with the steps along its first axis."""
    n_gaps = int(cells[:1].sum() + (cells[1:] & ~cells[:-1]).sum())
    say(
        f"Left {counted(int(cells.sum()), 'cell')} empty, in {counted(n_gaps, 'gap')} longer than "
        "--max-gap"
    )


def finished(results: Results, output: Output, left: np.ndarray | None = None) -> Results:
    """The results without the cells that are to be `left` empty; any empty cell is reported."""
    if empty := np.isnan(results.filled).sum():
        warn(f"{counted(empty, 'cell')} left empty for lack of a baseline; add rows with one")
    if left is None or output.max_gap is None:
        return results
    report_long_gaps(left)
    return results.without(left)


def results_of(prediction: Prediction, output: Output, *, median: bool) -> Results:
    quantiles = [0.5] * median + list(output.quantiles)
    return Results.of(prediction, output.level, quantiles, output.exceedances)


def report_set_aside(prediction: Prediction, source: Panel, asked: Any = slice(None)) -> None:
    """Count the readings that the model did not trust, and name those furthest from it.

    Only those at the steps that are `asked` for decide the exit status.
    """
    if prediction.set_aside is None or not prediction.set_aside.any():
        return
    count_suspects(prediction.set_aside[asked].sum())
    steps, sites = np.nonzero(prediction.set_aside)
    of = f" of {source.origin.variable}" if source.origin.variable else ""
    values = source.values[steps, sites]
    named = []
    for k in np.argsort(-np.abs(values - np.nanmedian(source.values)))[:_NAMED_SUSPECTS]:
        place = ", ".join(f"{x:g}" for x in source.coords[sites[k]])
        site = f"({place})" if source.sites is None else str(source.sites[sites[k]])
        when = "" if source.times is None else f", {time_label(source.times[steps[k]])}"
        named.append(f"{values[k]:g} at {site}{when}")
    say(
        f"Set aside {counted(len(values), 'suspect reading')}{of}: {'; '.join(named)}"
        f"{'; ...' * (len(values) > len(named))}\n"
        "  no reading is altered in the output; `spadapt check` lists the suspects"
    )


def deliver(results: Sequence[Results], output: Output, source: Panel, *, shaped: bool) -> None:
    """Write the results of all leads, and draw the last step. `source` is what they came from."""
    if output.output is not None or output.plot is None:
        write(results, output.output or sys.stdout, shaped=shaped)
    if output.plot is not None:
        _draw(results[-1], source, output.plot)
    for path in filter(None, (output.output, output.plot)):
        say(f"Wrote {path}")


def _draw(results: Results, source: Panel, path: Path) -> None:
    from spadapt.plots import plot_prediction

    last = results.at_steps(np.array([-1]))
    moments = last.statistics["mean"], last.statistics["std"]
    prediction = Prediction(*moments, last.coords, last.times, last.sites, last.lonlat)
    steps = [source.n_steps - 1]
    if source.times is not None and last.times is not None:
        steps = np.flatnonzero(source.times == last.times[0]).tolist()
    dots = source.select(steps=steps) if steps and results.observed is None else None
    name = str(source.origin.columns.value)
    figure = plot_prediction(prediction, observed=dots, name=name, units=results.units)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110, bbox_inches="tight")
