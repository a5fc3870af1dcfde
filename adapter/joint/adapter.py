"""`JointAdapter`: the front door for stations that measure several variables."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from spadapt.core import Adapter
from spadapt.data.panel import Panel, check_readings
from spadapt.data.prediction import Prediction
from spadapt.joint import storage
from spadapt.joint.fit import fit_help
from spadapt.joint.overlap import Overlap, same_steps
from spadapt.joint.posterior import helped, helped_ahead
from spadapt.joint.storage import JointModel
from spadapt.joint.variable import Variable
from spadapt.model.history import of_whole, remembered
from spadapt.model.model import Model
from spadapt.predictor import of_readings
from spadapt.threads import torch_threads_only
from spadapt.warning import SpadaptWarning, about, warn

Panels = Mapping[str, Panel]
Joint = TypeVar("Joint", bound="JointAdapter")


class JointAdapter:
    """Predicts several variables, each with the help of the others at the same stations.

    Every variable has a `SpatialAdapter` of its own. In a variable's gaps, the others are
    predicted as if they had the same gaps, and their errors correct its prediction. Readings that
    are hidden in the fit decide how much; a variable that gains nothing is predicted as if alone.

    Args:
        adapter: The settings of every variable, or a dict with those of each. It is not changed.

    Attributes:
        adapters_: The fitted adapter of each variable alone.
        helpers_: For each variable, those that count for it, with the correlation of the errors.
        model_: The fitted model, for the package's own tools. Its members may change.
    """

    model_: JointModel

    def __init__(self, adapter: Adapter | Mapping[str, Adapter] | None = None) -> None:
        self.adapter = adapter

    def fit(self, train: Panels, validation: Panels | None = None) -> Self:
        """Fit each variable, and then the links between them.

        Args:
            train: The panel of each variable by its name. Their stations and times may differ.
            validation: Other steps of some or all, as for `SpatialAdapter.fit`.
        """
        adapters = unfitted(self, train)
        _check_names(validation or {}, train, "validation")
        for name, adapter in adapters.items():
            with about(name):
                adapter.fit(train[name], (validation or {}).get(name))
        return self.link(adapters, train)

    def link(self, adapters: Mapping[str, Adapter], train: Panels) -> Self:
        """Fit only the links.

        Args:
            adapters: Each variable's adapter, which is fitted already.
            train: Panels with the same names.
        """
        _check_panels(train)
        _check_names(train, adapters, "train")
        _check_names(adapters, train, "adapters")
        models = {name: _model_of(adapters[name]) for name in train}
        if any(model.conformal for model in models.values()):
            raise ValueError("the links would undo a calibration; give adapters that have none")
        seed = next(iter(adapters.values())).random_state or 0
        # A running total is held between its readings, where its errors are far from normal.
        linked = {name: model for name, model in models.items() if not model.is_total}
        with torch_threads_only(), _quietly():
            smoothing, filtering = fit_help(linked, train, seed)
        for name, panel in train.items() if len(train) > 1 else ():
            geometry = models[name].network.geometry
            if all(Overlap.of(panel, train[k], geometry).is_empty for k in train if k != name):
                warn(f"{name!r} shares no station and step with another variable, so it is alone")
        self.model_ = JointModel({name: adapters[name] for name in train}, smoothing, filtering)
        return self

    @property
    def adapters_(self) -> dict[str, Adapter]:
        return dict(self._fitted.adapters)

    @property
    def helpers_(self) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {name: {} for name in self._fitted.adapters}
        for name, help in self.model_.smoothing.items():
            found[name] = dict(zip(help.helpers, help.link.correlations.tolist(), strict=True))
        return found

    def predict(
        self,
        panels: Panels,
        at: Panel | Mapping[str, Panel | None] | None = None,
        *,
        causal: bool = False,
    ) -> dict[str, Prediction]:
        """Predict a new reading of each variable.

        Args:
            panels: The readings to predict from. A variable that is left out helps no other.
            at: The targets of all variables, or a dict of those of the variables that are wanted.
                Default: each panel's own cells. Only at a helper's stations does it help.
            causal: Whether to use no later step.
        """
        variables, found = self._conditioned(panels, causal), {}
        links = self.model_.filtering if causal else self.model_.smoothing
        for name, targets in _for_each(at, panels, "at").items():
            with about(name):
                found[name] = variables[name].predict(targets)
        with torch_threads_only(), _quietly():
            for name in found.keys() & links.keys():
                if help := links[name].among(panels):
                    found[name] = helped(variables, name, found[name], help)
        return found

    def forecast(
        self, history: Panels, steps: int | Panel | Mapping[str, int | Panel]
    ) -> dict[str, Prediction]:
        """Predict later steps. The others help a variable whose latest readings are missing.

        Args:
            history: The readings so far.
            steps: As for `SpatialAdapter.forecast`, for all variables or as a dict for each.
        """
        kept = self._remembered(history, with_biases=False)
        variables = self._conditioned({name: history[name].select(kept[name]) for name in kept})
        wanted, alone = _for_each(steps, history, "steps"), {}
        for name, future in wanted.items():
            with about(name):
                alone[name] = variables[name].posterior.forecast(future)
        found, links = dict(alone), self.model_.filtering
        with torch_threads_only(), _quietly():
            for name in found.keys() & links.keys():
                if help := links[name].among(alone):
                    found[name] = helped_ahead(variables, name, alone, wanted, help)
        return {name: of_whole(prediction, kept[name]) for name, prediction in found.items()}

    def recent(self, panels: Panels) -> dict[str, Panel]:
        """As `SpatialAdapter.recent`, back to the longest memory of any variable.

        Args:
            panels: The readings so far.
        """
        return {name: panels[name].select(rows) for name, rows in self._remembered(panels).items()}

    def check(self, panels: Panels) -> pd.DataFrame:
        """The suspect readings, as from `SpatialAdapter.check`, with a first column "variable".

        Args:
            panels: The readings to check. Each variable is judged by its own screen.
        """
        tables = {}
        for name, adapter in self._adapters_of(panels).items():
            with about(name):
                tables[name] = adapter.check(panels[name])
        table = pd.concat(tables, names=["variable"]).reset_index("variable")
        return table.sort_values("score", ascending=False, kind="stable", ignore_index=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted adapter, atomically and without pickle.

        Args:
            path: The one file that holds all variables.
        """
        storage.write(path, self._fitted)

    @classmethod
    def load(cls, path: str | os.PathLike[str], device: Any = "auto") -> Self:
        """Read what `save` wrote. No code in the file is run.

        Args:
            path: A file of this release or of an earlier one.
            device: A torch device, or "auto".
        """
        from spadapt.estimator import SpatialAdapter  # scikit-learn is slow to import

        return restored(cls(), path, partial(SpatialAdapter.load, device=device))

    @property
    def _fitted(self) -> JointModel:
        if not hasattr(self, "model_"):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError("this JointAdapter is not fitted yet; call fit or load first")
        return self.model_

    def _adapters_of(self, panels: Panels) -> dict[str, Adapter]:
        adapters = self._fitted.adapters
        _check_panels(panels)
        _check_names(panels, adapters, "the panels")
        return {name: adapters[name] for name in panels}

    def _remembered(self, panels: Panels, with_biases: bool = True) -> dict[str, np.ndarray]:
        """A step that one variable needs stays in all: it would count as a gap in the others."""
        models = {name: _model_of(each) for name, each in self._adapters_of(panels).items()}
        kept = {n: remembered(models[n], panels[n], with_biases=with_biases) for n in panels}
        for name, other in permutations(panels, 2):
            rows = same_steps(panels[name], panels[other])
            kept[name] = kept[name] | (kept[other][rows] & (rows >= 0))
        return kept

    def _conditioned(self, panels: Panels, causal: bool = False) -> dict[str, Variable]:
        variables = {}
        for name, adapter in self._adapters_of(panels).items():
            with about(name):
                variables[name] = Variable(_model_of(adapter).condition(panels[name], causal))
        return variables


def restored(joint: Joint, path: str | os.PathLike[str], load: Callable[[Path], Adapter]) -> Joint:
    """`load` reads the file of one variable."""
    joint.model_ = storage.read(path, load)
    joint.adapter = dict(joint.model_.adapters)
    return joint


def unfitted(joint: JointAdapter, panels: Panels) -> dict[str, Adapter]:
    """A new adapter with the settings of each variable."""
    _check_panels(panels)
    given = joint.adapter
    if given is None:
        from spadapt.estimator import SpatialAdapter

        given = SpatialAdapter()
    each = given if isinstance(given, Mapping) else dict.fromkeys(panels, given)
    _check_names(panels, each, "the panels")
    for name in panels:
        if not isinstance(each[name], Adapter):
            raise ValueError(f"{name!r} needs a SpatialAdapter, not {each[name]!r}")
        if (family := each[name].family) != "gaussian":
            raise ValueError(f"a JointAdapter needs family='gaussian', not {family!r}")
    return {name: replace(each[name]) for name in panels}


@contextmanager
def _quietly() -> Iterator[None]:
    """Panels with cells hidden on purpose give warnings that are none of the user's concern."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpadaptWarning)
        yield


def _model_of(adapter: Adapter) -> Model:
    return of_readings(adapter, "a JointAdapter")


def _check_panels(panels: Panels) -> None:
    if not (isinstance(panels, Mapping) and panels and all(isinstance(k, str) for k in panels)):
        raise ValueError('give a dict of panels by name, like {"pm25": ..., "no2": ...}')
    for name, panel in panels.items():
        with about(name):
            check_readings(panel)


def _check_names(given: Mapping[str, Any], known: Mapping[str, Any], what: str) -> None:
    if unknown := [name for name in given if name not in known]:
        raise ValueError(f"{unknown[0]!r} in {what} is none of {', '.join(map(repr, known))}")


def _for_each(given: Any, panels: Panels, what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(panels, given)
    _check_names(given, panels, f"`{what}`")
    return dict(given)
