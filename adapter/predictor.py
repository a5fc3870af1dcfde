"""What a fitted adapter does. It imports no fitting, so that a saved model starts quickly."""

import os
from dataclasses import astuple, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from spadapt import sizes
from spadapt.data.distribution import Bounds
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.data.sites import Sites
from spadapt.device import resolve_device
from spadapt.labels.fitted import LabelModel
from spadapt.model.check import suspects
from spadapt.model.history import forecast_after, remembered
from spadapt.model.model import Model
from spadapt.model.parts import parts_of
from spadapt.response.limits import as_argument
from spadapt.response.scale import Scale
from spadapt.settings import (
    Arguments,
    Options,
)
from spadapt.storage import archive
from spadapt.validation.summary import Summary
from spadapt.warning import warn


class Predictor(Arguments):
    """See `SpatialAdapter` for the arguments and attributes."""

    model_: Model | LabelModel
    timings_: dict[str, float]
    metadata_: dict[str, Any]

    def predict(self, panel: Panel, at: Panel | None = None, *, causal: bool = False) -> Prediction:
        """Predict a new reading; for labels, the probabilities, with a last axis of classes.

        Args:
            panel: The readings to predict from. With times, earlier and later steps count too.
            at: The targets, with the panel's steps or one row for all. Default: the panel's cells.
            causal: Whether to use no later step.
        """
        model = fitted(self)
        prediction = model.condition(panel, causal).at(at)
        if model.needs_baseline and not (panel.has_baseline and (at or panel).has_baseline):
            warn(
                "the adapter was fitted with a baseline, but this panel or its targets have none, "
                "so 0 is used; pass the frozen model's output, or baseline=0 if that is meant",
            )
        return prediction

    def forecast(self, history: Panel, steps: int | Panel) -> Prediction:
        """Predict later steps, as `predict(causal=True)` would.

        Args:
            history: The readings so far. Those that the model has forgotten are not looked at.
            steps: Targets with the first stage's forecast as baseline, or a number of steps over
                which the history's last baseline and covariates are held.
        """
        return forecast_after(of_readings(self, "forecast"), history, steps)

    def recent(self, panel: Panel) -> Panel:
        """The panel without the steps that the model has forgotten by its last one.

        Predicting or checking that step then costs the same however long the record is. Only a
        site that the fit hardly saw keeps all the steps since its first reading, to tell its bias.

        Args:
            panel: The readings so far.
        """
        return panel.select(steps=remembered(of_readings(self, "recent"), panel))

    def sample(
        self,
        panel: Panel,
        at: Panel | None = None,
        *,
        n_samples: int = 100,
        random_state: int | None = None,
    ) -> np.ndarray:
        """(n_samples, T, M) joint draws of the field that `predict` summarises.

        Args:
            panel, at: As for `predict`.
            n_samples: How many fields to draw.
            random_state: Their seed.
        """
        joint = of_readings(self, "sample").condition(panel).joint(at)
        return joint.sample(n_samples, random_state)

    def band(self, panel: Panel, at: Panel | None = None, *, level: float = 0.95) -> Bounds:
        """Lower and upper bounds (T, M) that hold at all of a step's targets at once.

        Args:
            panel, at: As for `predict`.
            level: The chance that they do.
        """
        return of_readings(self, "band").condition(panel).joint(at).band(level)

    def regional_mean(
        self, panel: Panel, at: Panel | None = None, *, weights: Any = None
    ) -> Prediction:
        """The (T, 1) mean over the targets, with its uncertainty.

        Args:
            panel, at: As for `predict`.
            weights: (M,) of the targets, such as their areas. Default: equal.
        """
        posterior = of_readings(self, "regional_mean").condition(panel)
        return replace(posterior.joint(at).regional_mean(weights), set_aside=posterior.set_aside)

    def summary(self) -> Summary:
        """What was fitted, and how it did at hidden readings beside simple rivals.

        Print it for both. Its `scores` are a DataFrame, its `parts` a dict, and its `headline` is
        one sentence on the error to expect in the training panel's gaps.
        """
        model = fitted(self)
        return Summary(parts_of(model), model.scores if isinstance(model, Model) else ())

    def check(self, panel: Panel) -> pd.DataFrame:
        """The suspect readings, worst first: time, site, value, expected, score and kind.

        A "spike" is contradicted by its neighbours in space and time, and a "stuck" reading
        repeats while they change. A "shift" is the first reading after a sudden lasting change.
        The score is the distance from the expected value, in standard deviations.

        Args:
            panel: The readings to check.
        """
        return suspects(of_readings(self, "check"), panel)

    def reconstruct(self, panel: Panel, *, link: bool = False) -> np.ndarray:
        """(T, N) baseline plus the projection of the panel's own residuals on the basis.

        Args:
            panel: The cells to describe. They are seen, so this is no prediction.
            link: For labels, whether to give logits and not probabilities. Either is the
                projection in the paper's Bernoulli model, and otherwise the posterior mean.
        """
        return fitted(self).reconstruct(panel, link)

    def covariance(self, coords: Any = None) -> np.ndarray:
        """Covariance of the residuals.

        Args:
            coords: (M, d) places, or a panel, up to 20,000. Default: the training sites.
        """
        model = fitted(self)
        sites = model.processes[0].space.sites if coords is None else self._locate(coords)
        if len(sites) > sizes.COVARIANCE_SITES:
            raise ValueError(
                f"the covariance of {len(sites)} sites is too large to form; pass the coords of "
                f"at most {sizes.COVARIANCE_SITES}"
            )
        covariance = model.covariance(sites)
        return ((covariance + covariance.T) / 2).cpu().numpy()

    def basis_at(self, coords: Any) -> np.ndarray:
        """The (M, K) basis.

        Args:
            coords: (M, d) places, or a panel.
        """
        return fitted(self).processes[0].plain.space.basis_at(self._locate(coords)).cpu().numpy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted adapter, atomically and without pickle.

        Args:
            path: The one file that holds it.
        """
        state = {"model": fitted(self), "timings": self.timings_, "metadata": self.metadata_}
        archive.write(path, {"parameters": self._parameters(), **state})

    @classmethod
    def load(cls, path: str | os.PathLike[str], device: Any = "auto") -> Self:
        """Read what `save` wrote. No code in the file is run.

        Args:
            path: A file of this release or of an earlier one.
            device: A torch device, or "auto".
        """
        content = archive.read(path, resolve_device(device))
        adapter = cls(**content["parameters"] | {"device": device})
        adapter._adopt(content["model"])
        adapter.timings_, adapter.metadata_ = content["timings"], content["metadata"]
        return adapter

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in sorted(f.name for f in fields(Options))}

    def _adopt(self, model: Model | LabelModel) -> None:
        """The attributes of a direction are those of its first component."""
        self.model_, first = model, model.processes[0].plain
        response = model.quantity.scale if isinstance(model, Model) else Scale()
        self.limits_, self.power_ = as_argument(response.limits), response.power
        self.rank_, self.smoothness_, self.sparsity_ = astuple(first.choice)
        self.coords_, self.lonlat_ = model.network.coords.copy(), model.network.geometry.lonlat
        self.basis_ = first.space.basis_at(first.space.sites).cpu().numpy().copy()
        self.scores_ = first.scores.cpu().numpy() * first.scale
        self.score_variances_ = first.space.score_variances.cpu().numpy() * first.scale**2
        self.effective_rank_ = len(self.score_variances_)
        self.noise_variance_ = first.space.noise_variance * first.scale**2
        self.explained_variance_ = first.explained_variance.cpu().numpy()
        self.trend_, self.trace_ = first.mean.trend, first.trace
        self.trials_ = pd.DataFrame(first.trials, columns=[*vars(first.choice), "loss"])

    def _locate(self, places: Any) -> Sites:
        model = fitted(self)
        panel = places if isinstance(places, Panel) else Panel(None, places, lonlat=self.lonlat_)
        return model.network.locate(panel, model.device)


def fitted(adapter: Predictor) -> Model | LabelModel:
    if not hasattr(adapter, "model_"):
        from sklearn.exceptions import NotFittedError

        raise NotFittedError("this SpatialAdapter is not fitted yet; call fit or load first")
    return adapter.model_


def of_readings(adapter: Predictor, purpose: str) -> Model:
    if isinstance(model := fitted(adapter), LabelModel):
        raise ValueError(f"{purpose} needs family='gaussian', not {model.coding.family!r}")
    return model
