"""Hiding stations and stretches of time, and predicting them in several ways."""

from dataclasses import dataclass, replace

import numpy as np

from spadapt.core import Adapter
from spadapt.data.panel import Panel, check_readings
from spadapt.data.prediction import Prediction
from spadapt.evaluation.gaps import gap_lengths, hidden_cells
from spadapt.evaluation.rivals import Rivals
from spadapt.files.messages import counted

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
        if len(scorable) < (1 if n_test else _FEWEST_SITES):
            raise ValueError(
                f"found {counted(len(scorable), 'site')} with readings both before and in the "
                f"last fifth of the steps; holding out some steps needs {_HELD_OUT} of them, and "
                f"holding out some sites needs {_FEWEST_SITES}"
            )
        if len(scorable) < _FEWEST_SITES:  # a small network is held out in time alone
            scorable = scorable[:0]
        new, rest = np.split(scorable, [len(scorable) // _HELD_OUT])
        silent = rest[: len(rest) // _HELD_OUT if n_test else 0]
        known = np.setdiff1d(np.flatnonzero(trained), new)
        return cls(train, test, known, np.sort(new), np.sort(silent))

    @property
    def is_in_time(self) -> bool:
        return bool(self.test_steps[0] > self.train_steps[-1])

    def describe(self) -> str:
        sites, steps = counted(len(self.known), "site"), counted(len(self.train_steps), "step")
        fitted, last = f"Fitted on {sites} and {steps}.", counted(len(self.test_steps), "step")
        if not len(self.new):
            return f"{fitted} Scored over the last {last}; the sites are too few to hold some out."
        text = f"{fitted} Scored at {counted(len(self.new), 'site')} that the fit never saw"
        text += " (new sites)"
        if not self.is_in_time:
            return f"{text}; the series is too short to hold out time as well."
        return f"{text} and at {len(self.silent):,} that fall silent (gaps), over the last {last}."


@dataclass(frozen=True)
class Task:
    """The hidden readings, NaN elsewhere, and each method's prediction of them.

    `lengths` gives the steps in each cell's gap, unless whole sites are hidden.
    """

    truth: Panel
    seen: Panel
    predictions: dict[str, Prediction]
    lengths: np.ndarray | None = None


@dataclass(frozen=True)
class Evaluation:
    panel: Panel
    split: Split
    adapter: Adapter
    train: Panel
    tasks: dict[str, Task]
    rivals: Rivals


def unfitted(adapter: Adapter, panel: Panel) -> Adapter:
    """A new adapter with the same arguments, since one that has seen the panel would flatter."""
    if not isinstance(adapter, Adapter) or adapter.family != "gaussian":
        raise ValueError("give a SpatialAdapter with family='gaussian' first, and then the panel")
    check_readings(panel)
    return replace(adapter)


def hold_out(adapter: Adapter, panel: Panel, causal: bool = False) -> Evaluation:
    """Fit on the known sites' early steps, then predict what was hidden in the late ones."""
    adapter = unfitted(adapter, panel)
    split = Split.draw(panel, seed := adapter.random_state or 0)
    train = panel.select(split.train_steps, split.known)
    with_baseline = adapter.fit(train).model_.with_baseline
    train, test = with_baseline(train), with_baseline(panel.select(split.test_steps))
    rivals = Rivals(train, adapter, causal, krige=len(split.new) > 0)

    visible = np.setdiff1d(np.arange(test.n_sites), np.r_[split.new, split.silent])
    observed, tasks = test.select(sites=visible), {}
    for name, sites in (("new sites", split.new), ("gaps", split.silent)):
        if len(sites):
            truth = test.select(sites=sites)
            at = truth.replace(values=None)
            ours = adapter.predict(observed, at=at, causal=causal)
            tasks[name] = Task(truth, observed, rivals.in_space(observed, at) | {"adapter": ours})
    known = test.select(sites=split.known)
    masks = hidden_cells(known.n_steps, known.n_sites, seed) if split.is_in_time else {}
    for name, hidden in masks.items():
        truth = known.replace(values=np.where(hidden, known.values, np.nan))
        seen = known.replace(values=np.where(hidden, np.nan, known.values))
        if not np.isnan(truth.values).all():
            predictions = rivals.in_space(seen, None) | {
                "interpolation": rivals.in_time(seen),
                **rivals.best_other(seen, truth),
                "adapter": adapter.predict(seen, causal=causal),
            }
            tasks[name] = Task(truth, seen, predictions, gap_lengths(np.isnan(seen.values)))
    if not tasks:
        raise ValueError(
            f"{counted(panel.n_steps, 'step')} are too few to hide any; give at least 25"
        )
    return Evaluation(panel, split, adapter, train, tasks, rivals)
