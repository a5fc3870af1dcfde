"""Statements about all the held-out sites of a step at once."""

from dataclasses import dataclass

import numpy as np

from spadapt import Panel, Prediction, SpatialAdapter, metrics
from spadapt.experiments.combinations import GAUSSIAN_ADAPTER, READINGS, REGRESSION
from spadapt.experiments.extensions.holdout import HoldoutSettings
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import LEVEL, Scores, prediction_scores
from spadapt.experiments.stopwatch import timed

REPORTING_SHARE = 0.95  # a site that reports less often is left out of the region
SAMPLES_SHOWN = 20


@dataclass(frozen=True)
class BandProtocol(HoldoutSettings):
    """Scores 95% bands over the held-out sites, and 95% intervals for their mean.

    - "pointwise", "bonferroni", "band" and "calibrated_band": a step is covered if every reading
      lies inside. The last is calibrated on the observed sites in the validation period.
    - "regional_mean", and "independent_mean", which ignores the correlation between the sites.

    Attributes:
        figure_seed: The seed whose record keeps the middle test step for the figure.
    """

    needs = (READINGS, REGRESSION, GAUSSIAN_ADAPTER)

    figure_seed: int = 1

    def run(self, job: Job) -> Outcome:
        holdout = self.fit(job, job.dataset.load(job.seed))
        adapter: SpatialAdapter = holdout.fitted.stage_two.model
        panel, outcome = holdout.fitted.panel, holdout.outcome
        shown = panel.select(holdout.periods.test, ~holdout.held_out)
        hidden = panel.select(holdout.periods.test, holdout.held_out)
        truth, at = hidden.values, hidden.replace(values=None)
        outcome.details["validation_rmse"] = holdout.validation_rmse(job.seed)
        with timed(outcome.seconds, "scoring"):
            prediction = adapter.predict(shown, at)
            bands = {
                "pointwise": prediction.interval(LEVEL),
                "bonferroni": prediction.interval(1 - (1 - LEVEL) / at.n_sites),
                "band": adapter.band(shown, at, level=LEVEL),
            }
            means = _regional_scores(adapter, shown, hidden, prediction)
            adapter.calibrate(panel.select(holdout.periods.validation, ~holdout.held_out))
            bands["calibrated_band"] = adapter.band(shown, at, level=LEVEL)
        outcome.scores = {name: _band_scores(truth, *band) for name, band in bands.items()} | means
        if job.seed == self.figure_seed:
            step = [len(truth) // 2]
            samples = adapter.sample(
                shown.select(step), at.select(step), n_samples=SAMPLES_SHOWN, random_state=job.seed
            )
            centre = prediction.mean[step[0]]
            outcome.arrays = {
                "error": truth[step[0]] - centre,
                "samples": samples[:, 0] - centre,
                **{name: upper[step[0]] - centre for name, (_, upper) in bands.items()},
            }
        return outcome


def _band_scores(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Scores:
    missed = ((truth < lower) | (truth > upper))[~np.isnan(truth).all(1)].any(1)
    width = metrics.mean_width(lower, upper)
    return Scores("prediction", {"coverage": float(1 - missed.mean()), "width": width})


def _regional_scores(
    adapter: SpatialAdapter, shown: Panel, hidden: Panel, prediction: Prediction
) -> dict[str, Scores]:
    """On the steps at which the whole region reports."""
    reporting = (~np.isnan(hidden.values)).mean(0)
    region = reporting >= REPORTING_SHARE * reporting.max()
    truth = hidden.values[:, region].mean(1, keepdims=True)
    joint = adapter.regional_mean(shown, hidden.replace(values=None), weights=region)
    std = np.linalg.norm(prediction.std[:, region], axis=1, keepdims=True) / region.sum()
    return {
        "regional_mean": prediction_scores(truth, joint),
        "independent_mean": prediction_scores(truth, Prediction(joint.mean, std, joint.coords)),
    }
