"""The protocol of the regression experiments: a field split in time and, optionally, in space."""

from dataclasses import dataclass

import numpy as np
import torch

from spadapt import Panel
from spadapt.basis.rank import explained_variance
from spadapt.datasets.splits import Periods, hide_cells, hold_out_sites, split_steps
from spadapt.experiments.combinations import (
    ADAPTER_ROWS,
    READINGS,
    REGRESSION,
    Need,
    is_row_of_readings,
)
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import Scores, point_metrics, prediction_scores, structure_metrics
from spadapt.experiments.stage_one import StageOne, on_unit_domain, train_stage_one
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import AdapterVariant, Fitted, Model, NoAdapter, spectrum_ranks

MAP_SIDE = 60
MAPPED_ROW = "reg"


@dataclass(frozen=True)
class FittedField:
    """Both stages, and the panel as the second takes it: every site, with its baseline."""

    stage_one: StageOne
    stage_two: Fitted
    panel: Panel

    def outcome(self, sizes: dict[str, int]) -> Outcome:
        """The fit's summary and stage times, for a protocol to add its scores to."""
        seconds = {"stage1": self.stage_one.seconds} | self.stage_two.seconds
        return Outcome(scores={}, fit=self.stage_two.summary, seconds=seconds, sizes=sizes)


def fit_field(job: Job, panel: Panel, periods: Periods, observed: np.ndarray) -> FittedField:
    """Fit both stages on the training and validation periods of the `observed` sites."""
    unit = on_unit_domain(panel, job.backbone)
    stage_one = train_stage_one(
        job.backbone, unit.select(sites=observed), periods, job.seed, job.device, job.forced_by
    )
    if panel.times is None:
        panel = panel.replace(times=np.arange(panel.n_steps))
    # Covariates are for the first stage: the paper's regression tables train no residual trend.
    framed = (unit if job.adapter.planar else panel).replace(
        baseline=stage_one.predict(unit), covariates=None
    )
    train = framed.select(periods.train, observed)
    validation = framed.select(periods.validation, observed)
    return FittedField(stage_one, job.adapter.fit(train, validation, job.seed, job.device), framed)


@dataclass(frozen=True)
class FieldProtocol:
    """Scores up to three tasks on the test period.

    - "observed": the cells that the model is shown, a reconstruction.
    - "held_out": sites that nothing was fitted or tuned on, given the others at the same step.
    - "gaps": cells hidden at random at the observed sites, given the rest of their step.

    Attributes:
        split: Shares of the steps for training, validation and test.
        held_out_share: Share of the sites to hold out; 0 for none.
        gap_share: Share of the test cells to hide; 0 for none.
        figure_seed: The seed whose records keep the arrays for the held-out maps.
    """

    needs = (
        READINGS,
        REGRESSION,
        Need(
            "adapter",
            "a row that predicts readings",
            ("none", "kriging", *ADAPTER_ROWS),
            lambda row: is_row_of_readings(row, "predict"),
        ),
    )
    unused = ("trend",)

    split: tuple[float, float, float]
    held_out_share: float = 0.0
    gap_share: float = 0.0
    figure_seed: int = 1

    def run(self, job: Job) -> Outcome:
        panel = job.dataset.load(job.seed)
        periods = split_steps(panel.n_steps, self.split)
        held_out = np.zeros(panel.n_sites, dtype=bool)
        if self.held_out_share:
            held_out = hold_out_sites(panel.n_sites, self.held_out_share, job.seed)
        fitted = fit_field(job, panel, periods, ~held_out)
        outcome = fitted.outcome(_sizes(panel, periods, held_out))
        model, shown = fitted.stage_two.model, fitted.panel.select(periods.test, ~held_out)
        with timed(outcome.seconds, "scoring"):
            if self.held_out_share:
                hidden = fitted.panel.select(periods.test, held_out)
                prediction = model.predict(shown, at=hidden.replace(values=None))
                outcome.scores["held_out"] = prediction_scores(hidden.values, prediction)
            # Every row's semivariogram is binned on the same coordinates, whichever it is given.
            coords = on_unit_domain(panel).coords[~held_out]
            outcome.scores["observed"] = _observed_scores(job, model, shown, coords)
            if self.gap_share:
                outcome.scores["gaps"] = self._gap_scores(model, shown, job.seed)
        if isinstance(job.adapter, AdapterVariant):
            # The paper's ranks on KAUST are those of all steps. They describe, and choose nothing.
            every = fitted.panel.select(sites=~held_out)
            curve = explained_variance(torch.tensor(every.values - every.baseline)).numpy()
            outcome.details["all_steps"] = spectrum_ranks(curve, job.adapter.basis.variance_share)
        if self.held_out_share and job.seed == self.figure_seed:
            outcome.arrays = {
                "coords": panel.coords,
                "lonlat": np.array(panel.lonlat),
                "held_out": held_out,
                "site_rmse": _site_rmse(hidden.values, prediction.mean),
            }
            if job.names["adapter"] == MAPPED_ROW and _can_be_mapped(job, panel):
                outcome.arrays |= _maps(job, panel, periods, fitted, ~held_out)
        return outcome

    def _gap_scores(self, model: Model, shown: Panel, seed: int) -> Scores:
        gaps = hide_cells(shown.values.shape, self.gap_share, seed)
        prediction = model.predict(shown.replace(values=np.where(gaps, np.nan, shown.values)))
        return prediction_scores(np.where(gaps, shown.values, np.nan), prediction)


def _observed_scores(job: Job, model: Model, shown: Panel, coords: np.ndarray) -> Scores:
    estimate = model.reconstruct(shown)
    structure = structure_metrics(shown.values, estimate, coords)
    if isinstance(job.adapter, NoAdapter):
        # The first stage alone never looks at the test period, so here too it predicts.
        predicted = prediction_scores(shown.values, model.predict(shown))
        return Scores("prediction", predicted.metrics | structure)
    return Scores("reconstruction", point_metrics(shown.values, estimate) | structure)


def _sizes(panel: Panel, periods: Periods, held_out: np.ndarray) -> dict[str, int]:
    sizes = {"sites": panel.n_sites, "held_out": int(held_out.sum()), "steps": panel.n_steps}
    return sizes | {name: period.stop - period.start for name, period in vars(periods).items()}


def _site_rmse(truth: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return np.sqrt(np.ma.masked_invalid((truth - predicted) ** 2).mean(axis=0).filled(np.nan))


def _can_be_mapped(job: Job, panel: Panel) -> bool:
    """Whether a grid needs nothing but its coordinates."""
    return job.adapter.planar and panel.covariates is None and panel.coords.shape[1] == 2


def _maps(
    job: Job, panel: Panel, periods: Periods, fitted: FittedField, observed: np.ndarray
) -> dict[str, np.ndarray]:
    """Both stages on a grid at the middle test step, with and without the held-out sites."""
    step = (periods.test.start + periods.test.stop) // 2
    grid_x, grid_y = np.linspace(panel.coords.min(axis=0), panel.coords.max(axis=0), MAP_SIDE).T
    axis = np.linspace(0, 1, MAP_SIDE)
    cells = np.column_stack([coordinate.ravel() for coordinate in np.meshgrid(axis, axis)])
    grid = Panel(None, cells, times=on_unit_domain(panel, job.backbone).times[[step]])
    everywhere = np.ones_like(observed)
    reference = fit_field(job, panel, periods, everywhere)
    maps = {
        "step": np.array(str(step if panel.times is None else panel.times[step])),
        "values": panel.values[step],
        "grid_x": grid_x,
        "grid_y": grid_y,
    }
    for prefix, field, sites in (("", fitted, observed), ("reference_", reference, everywhere)):
        backbone = field.stage_one.predict(grid)
        shown = field.panel.select([step], sites)
        mean = field.stage_two.model.predict(shown, at=grid.replace(baseline=backbone)).mean
        for name, surface in (("backbone", backbone), ("correction", mean - backbone)):
            maps[prefix + name] = surface.reshape(MAP_SIDE, MAP_SIDE).astype(np.float32)
    return maps
