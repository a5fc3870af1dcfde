"""All that `SpatialAdapter` does, without scikit-learn, which a command is not to wait for."""

import os
from dataclasses import astuple, fields, replace
from functools import partial
from time import perf_counter
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import torch

from spadapt.baseline.inputs import Inputs
from spadapt.data.panel import Panel
from spadapt.data.prediction import Bounds, Prediction
from spadapt.data.sites import Sites
from spadapt.device import resolve_device
from spadapt.fitting.default import fit_default_model
from spadapt.fitting.options import Options
from spadapt.fitting.paper import fit_paper_model
from spadapt.fitting.search import Trials
from spadapt.fitting.signal import has_spatial_signal
from spadapt.fitting.task import Task
from spadapt.fitting.temporal.fit import fit_dynamics
from spadapt.labels.fit import fit_labels
from spadapt.observation.check import suspects
from spadapt.observation.fit import fit_observed, for_trend
from spadapt.observation.hidden import calibrated
from spadapt.observation.joint import JointReadings
from spadapt.observation.model import Observed
from spadapt.prediction.fitted import Fitted, Outcome
from spadapt.response.limits import as_argument
from spadapt.settings import AdmmSchedule, BasisSettings, SearchSettings, TrendSettings
from spadapt.storage import archive
from spadapt.threads import torch_threads_only
from spadapt.warning import warn

MOST_COVARIANCE_SITES = 20_000


class Adapter:
    """See `SpatialAdapter` for the arguments and attributes."""

    def __init__(
        self,
        *,
        rank: int | Literal["auto", "variance"] = "auto",
        smoothness: float | Literal["auto"] = "auto",
        sparsity: float | Literal["auto"] = "auto",
        n_trials: int = 16,
        family: str = "gaussian",
        solver: str = "auto",
        fine_scale: bool = True,
        temporal: bool | Literal["auto"] = "auto",
        limits: tuple[float | None, float | None] | None = None,
        period: float | None = None,
        transform: Literal["auto", "none", "sqrt", "log"] = "auto",
        robust: bool = True,
        builtin_trend: bool = False,
        schedule: AdmmSchedule = AdmmSchedule(),
        trend: TrendSettings = TrendSettings(),
        basis: BasisSettings = BasisSettings(),
        search: SearchSettings = SearchSettings(),
        device: Any = "auto",
        random_state: int | None = None,
        progress: bool = False,
    ) -> None:
        self.rank = rank
        self.smoothness = smoothness
        self.sparsity = sparsity
        self.n_trials = n_trials
        self.family = family
        self.solver = solver
        self.fine_scale = fine_scale
        self.temporal = temporal
        self.limits = limits
        self.period = period
        self.transform = transform
        self.robust = robust
        self.builtin_trend = builtin_trend
        self.schedule = schedule
        self.trend = trend
        self.basis = basis
        self.search = search
        self.device = device
        self.random_state = random_state
        self.progress = progress

    def fit(self, train: Panel, validation: Panel | None = None) -> Self:
        """Learn from `train`; `validation` only chooses settings and scales variances.

        Without a validation panel the last fifth of the steps serves as one, and the final fit
        uses all steps.
        """
        started = perf_counter()
        options = Options(**self._parameters())
        inputs = Inputs.of(
            for_trend(options, train), options.fits_builtin_trend, options.fine_scale
        )
        train, validation = inputs.for_training(train, validation)
        fit = _fit_readings if options.family == "gaussian" else fit_labels
        gaussian = partial(fit, options, device=resolve_device(self.device))
        with torch.inference_mode(False), torch_threads_only():
            observed, outcomes = fit_observed(options, train, validation, gaussian)
        if not any(outcome.finds_signal for outcome in outcomes):
            warn(
                "no spatial signal was found in the residuals, so predictions will stay close to "
                "the baseline",
            )
        self._adopt(observed)
        self._inputs = inputs
        searched = sum(outcome.search_seconds for outcome in outcomes)
        self.timings_ = {"search": searched, "final": perf_counter() - started - searched}
        self.trials_ = _table_of(outcomes[0].trials)
        self.metadata_: dict[str, Any] = {}
        return self

    def predict(self, panel: Panel, at: Panel | None = None, *, causal: bool = False) -> Prediction:
        """Predict a new reading at the sites of `at`, or of `panel`, from the panel's readings.

        With times, earlier and later steps count too; `causal=True` uses no later step.
        For labels it predicts probabilities, with a last axis of classes unless they are binary.
        """
        fitted = self._fitted()
        panels = panel, at
        panel, at = self._with_trend(panel, at)
        prediction = replace(self._observed.predict(panel, at, causal), _panels=panels)
        if fitted.expects_baseline and not (panel.has_baseline and (at or panel).has_baseline):
            warn(
                "the adapter was fitted with a baseline, but this panel or its targets have none, "
                "so 0 is used; pass the frozen model's output, or baseline=0 if that is meant",
            )
        return prediction

    def calibrate(self, panel: Panel) -> Self:
        """Make the intervals of `predict` split-conformal, on steps that were not trained on."""
        panel, _ = self._with_trend(panel)
        self._observed = calibrated(self._of_readings("calibrate"), panel)
        return self

    def check(self, panel: Panel) -> pd.DataFrame:
        """The suspect readings, worst first: time, site, value, expected, score and kind.

        A "spike" is contradicted by its neighbours in space and time, and a "stuck" reading
        repeats while they change. A "shift" is the first reading after a sudden lasting change.
        The score is the distance from the expected value, in standard deviations.
        """
        return suspects(self._of_readings("check"), self._with_trend(panel)[0])

    def reconstruct(self, panel: Panel, *, link: bool = False) -> np.ndarray:
        """(T, N) baseline plus the projection of the panel's own residuals on the basis.

        This describes cells that were seen; it is no prediction. For labels it gives
        probabilities, or logits with `link=True`: the projection in the paper's Bernoulli model,
        and otherwise the posterior mean.
        """
        return self._model().reconstruct(self._with_trend(panel)[0], link)

    def covariance(self, coords: Any = None) -> np.ndarray:
        """Covariance of the residuals at the training sites, or at coords or a panel's sites."""
        fitted = self._fitted()
        sites = fitted.anchors if coords is None else self._locate(coords)
        if len(sites) > MOST_COVARIANCE_SITES:
            raise ValueError(
                f"the covariance of {len(sites)} sites is too large to form; pass the coords of "
                f"at most {MOST_COVARIANCE_SITES}"
            )
        covariance = fitted.covariance(sites)
        return ((covariance + covariance.T) * (fitted.scale**2 / 2)).cpu().numpy()

    def basis_at(self, coords: Any) -> np.ndarray:
        """(M, K) basis at coords, or at a panel's sites."""
        return self._fitted().model.basis_at(self._locate(coords)).cpu().numpy()

    def forecast(self, history: Panel, steps: int | Panel) -> Prediction:
        """Predict the steps that follow `history`, as `predict(causal=True)` would.

        `steps` is a panel of targets with the first stage's forecast as baseline, or a number of
        steps over which the history's last baseline and covariates are held.
        """
        model = self._of_readings("forecast")
        history, future = self._inputs.for_forecast(history, steps, self._fitted().network)
        targets = future if isinstance(future, Panel) else history
        return replace(model.forecast(history, future), _panels=(history, targets))

    def sample(
        self,
        panel: Panel,
        at: Panel | None = None,
        *,
        n_samples: int = 100,
        random_state: int | None = None,
    ) -> np.ndarray:
        """(n_samples, T, M) joint draws of the field that `predict` summarises."""
        panel, at = self._with_trend(panel, at)
        return JointReadings(self._of_readings("sample"), panel, at).sample(n_samples, random_state)

    def band(self, panel: Panel, at: Panel | None = None, *, level: float = 0.95) -> Bounds:
        """Lower and upper bounds (T, M) that hold at all of a step's targets at once."""
        panel, at = self._with_trend(panel, at)
        return JointReadings(self._of_readings("band"), panel, at).band(level)

    def regional_mean(
        self, panel: Panel, at: Panel | None = None, *, weights: Any = None
    ) -> Prediction:
        """The (T, 1) mean over the targets, optionally weighted, with its uncertainty."""
        panel, at = self._with_trend(panel, at)
        return JointReadings(self._of_readings("regional_mean"), panel, at).regional_mean(weights)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted adapter to one file, atomically and without pickle."""
        state = {"model": self._model(), "timings": self.timings_, "metadata": self.metadata_}
        archive.write(path, {"parameters": self._parameters(), "inputs": self._inputs, **state})

    @classmethod
    def load(cls, path: str | os.PathLike[str], device: Any = "auto") -> Self:
        """Read what `save` wrote. No code in the file is run."""
        content = archive.read(path, resolve_device(device))
        adapter = cls(**content["parameters"] | {"device": device})
        adapter._adopt(content["model"])
        adapter._inputs = content["inputs"]
        adapter.timings_, adapter.metadata_ = content["timings"], content["metadata"]
        adapter.trials_ = _table_of({})
        return adapter

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in sorted(f.name for f in fields(Options))}

    def _adopt(self, observed: Observed) -> None:
        self._observed, fitted = observed, observed.models[0]
        response = observed.quantity.scale
        self.limits_, self.power_ = as_argument((response.lower, response.upper)), response.power
        model, choice, scale = fitted.model, fitted.choice, fitted.scale
        self.rank_, self.smoothness_, self.sparsity_ = (
            choice.rank,
            choice.smoothness,
            choice.sparsity,
        )
        self.coords_, self.lonlat_ = fitted.network.coords.copy(), fitted.network.geometry.lonlat
        self.basis_ = fitted.basis.cpu().numpy().copy()
        self.scores_ = fitted.scores.cpu().numpy() * scale
        self.score_variances_ = model.score_variances.cpu().numpy() * scale**2
        self.effective_rank_ = len(self.score_variances_)
        self.noise_variance_ = model.noise_variance * scale**2
        self.explained_variance_ = fitted.explained_variance.cpu().numpy()
        self.trend_, self.trace_ = fitted.trend, fitted.trace

    def _fitted(self) -> Fitted:
        """The Gaussian model; for a direction, that of its first component."""
        return self._model().models[0]

    def _model(self) -> Observed:
        if not hasattr(self, "_observed"):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError("this SpatialAdapter is not fitted yet; call fit or load first")
        return self._observed

    def _of_readings(self, method: str) -> Observed:
        fitted = self._fitted()
        if fitted.family != "gaussian":
            raise ValueError(f"{method} needs family='gaussian', not {fitted.family!r}")
        return self._observed

    def _with_trend(self, panel: Panel, at: Panel | None = None) -> tuple[Panel, Panel | None]:
        network = self._fitted().network
        return self._inputs.for_prediction(panel, at, network)

    def _locate(self, places: Any) -> Sites:
        fitted = self._fitted()
        panel = places if isinstance(places, Panel) else Panel(None, places, lonlat=self.lonlat_)
        return fitted.network.locate(panel, fitted.device)


def _table_of(trials: Trials) -> pd.DataFrame:
    rows = [(*astuple(choice), loss) for choice, loss in trials.items()]
    return pd.DataFrame(rows, columns=["rank", "smoothness", "sparsity", "loss"])


def _fit_readings(
    options: Options, train: Panel, validation: Panel | None, device: torch.device
) -> Outcome:
    task = Task.of(options, train, validation, device)
    solution = fit_default_model(task) if options.fine_scale else fit_paper_model(task)
    dynamics = None
    if options.fine_scale and options.temporal:
        held_times = None if validation is None else validation.times
        dynamics = fit_dynamics(task, solution, train.times, held_times)
    finds_signal = has_spatial_signal(task.anchors, task.train.residuals)
    return Outcome(
        Fitted.of(task, solution, dynamics), solution.search_seconds, finds_signal, solution.trials
    )
