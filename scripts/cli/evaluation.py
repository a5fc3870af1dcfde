"""Holding out stations and time, and scoring three ways of predicting them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import spadapt
from spadapt import Panel, Prediction, metrics
from spadapt.experiments.kriging import Kriging
from spadapt.files.readings import Readings
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.inputs import counted
from spadapt.scripts.cli.model import Model

_HELD_OUT = 5  # one in this many sites and steps
_FEWEST_SITES = 8
_MOST_SITES_FOR_DENSE_KRIGING = 2500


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
    """The hidden readings at some sites, and each method's prediction of them."""

    truth: Panel
    predictions: dict[str, Prediction]


@dataclass(frozen=True)
class Evaluation:
    readings: Readings
    split: Split
    model: Model
    train: Panel
    tasks: dict[str, Task]
    kriging_method: str

    def scores(self, level: float) -> pd.DataFrame:
        rows = []
        for name, task in self.tasks.items():
            truth = task.truth.values
            for method, prediction in task.predictions.items():
                lower, upper = prediction.interval(level)
                scored = ~np.isnan(truth)
                rows.append(
                    {
                        "where": name,
                        "method": method,
                        "RMSE": metrics.rmse(truth, prediction.mean),
                        "MAE": metrics.mae(truth, prediction.mean),
                        "coverage": metrics.coverage(truth, lower, upper),
                        "width": metrics.mean_width(lower[scored], upper[scored]),
                    }
                )
        return pd.DataFrame(rows)

    def formatted_scores(self, level: float) -> pd.DataFrame:
        table = self.scores(level)
        for name in ("RMSE", "MAE", "width"):
            table[name] = table[name].map("{:#.4g}".format)
        table["coverage"] = table["coverage"].map("{:.1%}".format)
        return table.rename(columns={"coverage": f"{100 * level:g}% coverage"})

    def legend(self) -> list[str]:
        return [
            f"baseline: {self.model.describe_first_stage()}, with its training error as spread",
            f"kriging: baseline + {self.kriging_method}",
            f"adapter: baseline + the default model, as from `spadapt fit` (rank "
            f"{self.model.adapter.rank_})",
        ]


def hold_out(readings: Readings, seed: int) -> Evaluation:
    """Fit on the known sites' early steps, then predict what was hidden in the late ones."""
    split = Split.draw(readings.panel, seed)
    train = readings.panel.select(split.train_steps, split.known)
    say("Fitting the adapter")
    model = Model.fit(replace(readings, panel=train), {}, seed)
    train = model.with_baseline(train)
    say("Fitting kriging")
    kriging, kriging_method = _fit_kriging(train.replace(site_features=None), seed)
    spread = metrics.rmse(train.values, train.baseline)

    say("Predicting what was held out")
    test = model.with_baseline(readings.panel.select(steps=split.test_steps))
    visible = np.setdiff1d(np.arange(test.n_sites), np.r_[split.new, split.silent])
    observed, tasks = test.select(sites=visible), {}
    for name, sites in (("new sites", split.new), ("gaps", split.silent)):
        if len(sites):
            truth = test.select(sites=sites)
            at = truth.replace(values=None)
            plain = [panel.replace(site_features=None) for panel in (observed, at)]
            predictions = {
                "baseline": Prediction(at.baseline, np.full(at.baseline.shape, spread), at.coords),
                "kriging": kriging.predict(plain[0], at=plain[1]),
                "adapter": model.adapter.predict(observed, at=at),
            }
            tasks[name] = Task(truth, predictions)
    return Evaluation(readings, split, model, train, tasks, kriging_method)


def _fit_kriging(train: Panel, seed: int) -> tuple[Kriging | spadapt.SpatialAdapter, str]:
    if train.n_sites <= _MOST_SITES_FOR_DENSE_KRIGING:
        with suppress(ValueError):  # too few distinct distances, or a flat field
            return Kriging().fit(train), "ordinary kriging, with a Matérn variogram from GSTools"
    stationary = spadapt.SpatialAdapter(rank=0, random_state=seed).fit(train)
    return stationary, "the adapter's stationary part alone, in place of ordinary kriging"
