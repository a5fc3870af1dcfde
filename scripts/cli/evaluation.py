"""Hiding stations and stretches of time, and predicting them in several ways."""

from dataclasses import dataclass

import numpy as np

from spadapt import Panel, Prediction
from spadapt.files.messages import counted
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.gaps import gap_lengths, hidden_cells
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import Fitting
from spadapt.scripts.cli.rivals import Rivals

_HELD_OUT = 5  # one in this many sites and steps
_FEWEST_SITES = 8


@dataclass(frozen=True)
class Split:
    """Positions of the steps and sites in each role."""

    train_steps: np.ndarray
    test_steps: np.ndarray
    known: np.ndarray
    new: np.ndarray
    silent: np.ndarray

    @classmethod
    def draw(cls, panel: Panel, seed: int) -> "Split":
        seen = ~np.isnan(panel.values)
        steps = np.flatnonzero(seen.any(axis=1))
        n_test = len(steps) // _HELD_OUT
        # A series too short to cut in two is held out in space alone.
        train, test = (steps[:-n_test], steps[-n_test:]) if n_test else (steps, steps)
        trained, tested = seen[train].any(axis=0), seen[test].any(axis=0)
        scorable = np.random.default_rng(seed).permutation(np.flatnonzero(trained & tested))
        if len(scorable) < _FEWEST_SITES:
            raise ValueError(
                f"found {counted(len(scorable), 'site')} with readings both before and in the "
                f"last fifth of the steps, and holding some out needs {_FEWEST_SITES}; "
                "add sites, or go straight to `spadapt fit`"
            )
        new, rest = np.split(scorable, [len(scorable) // _HELD_OUT])
        silent = rest[: len(rest) // _HELD_OUT if n_test else 0]
        known = np.setdiff1d(np.flatnonzero(trained), new)
        return cls(train, test, known, np.sort(new), np.sort(silent))

    def describe(self) -> str:
        text = (
            f"Fitted on {counted(len(self.known), 'site')} and "
            f"{counted(len(self.train_steps), 'step')}. Scored at {counted(len(self.new), 'site')} "
            "that the fit never saw (new sites)"
        )
        if not len(self.silent):
            return f"{text}; the series is too short to hold out time as well."
        return (
            f"{text} and at {len(self.silent):,} that fall silent (gaps), "
            f"over the last {counted(len(self.test_steps), 'step')}."
        )


@dataclass(frozen=True)
class Task:
    """The hidden readings, NaN elsewhere, and each method's prediction of them.

    `lengths` gives the steps in each cell's gap, unless whole sites are hidden.
    """

    truth: Panel
    predictions: dict[str, Prediction]
    lengths: np.ndarray | None = None


@dataclass(frozen=True)
class Evaluation:
    panel: Panel
    split: Split
    model: Model
    train: Panel
    tasks: dict[str, Task]
    legend: dict[str, str]
    period: float | None


def hold_out(panel: Panel, fitting: Fitting, causal: bool = False) -> Evaluation:
    """Fit on the known sites' early steps, then predict what was hidden in the late ones."""
    split = Split.draw(panel, fitting.seed)
    train = panel.select(split.train_steps, split.known)
    model = Model.fit(train, fitting)
    train, test = model.with_baseline(train), model.with_baseline(panel.select(split.test_steps))
    say("Fitting kriging")
    rivals = Rivals(train, fitting, causal)

    say("Predicting what was held out")
    visible = np.setdiff1d(np.arange(test.n_sites), np.r_[split.new, split.silent])
    observed, tasks = test.select(sites=visible), {}
    for name, sites in (("new sites", split.new), ("gaps", split.silent)):
        if len(sites):
            truth = test.select(sites=sites)
            at = truth.replace(values=None)
            ours = model.adapter.predict(observed, at=at, causal=causal)
            tasks[name] = Task(truth, rivals.in_space(observed, at) | {"adapter": ours})
    known = test.select(sites=split.known)
    masks = hidden_cells(known.n_steps, known.n_sites, fitting.seed) if len(split.silent) else {}
    for name, hidden in masks.items():
        truth = known.replace(values=np.where(hidden, known.values, np.nan))
        seen = known.replace(values=np.where(hidden, np.nan, known.values))
        if not np.isnan(truth.values).all():
            predictions = rivals.in_space(seen, None) | {
                "interpolation": rivals.in_time(seen),
                "adapter": model.adapter.predict(seen, causal=causal),
            }
            tasks[name] = Task(truth, predictions, gap_lengths(np.isnan(seen.values)))
    rank = model.adapter.rank_
    line = "each site's last reading" if causal else "a straight line in time at each site"
    legend = {
        "baseline": f"{model.describe_first_stage()}, with its training error as spread",
        "kriging": f"baseline + {rivals.kriging_method}",
        "interpolation": f"{line}; it gives no interval",
        "adapter": f"baseline + the default model, as from `spadapt fit` (rank {rank})",
    }
    if fitting.period:
        legend["baseline"] = "the baseline, or else the mean direction of the training readings"
        legend["kriging"] = f"{rivals.kriging_method}, of the sine and the cosine"
    used = {method for task in tasks.values() for method in task.predictions}
    legend = {method: text for method, text in legend.items() if method in used}
    return Evaluation(panel, split, model, train, tasks, legend, fitting.period)
