"""The protocol of the regression experiments: a field split in time and, optionally, in space."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from spadapt import Panel, Prediction, SpatialAdapter, metrics
from spadapt.datasets.splits import Periods, hide_cells, hold_out_sites, split_steps
from spadapt.experiments.backbone import as_given_to, is_forecaster, on_unit_domain, unit_square
from spadapt.experiments.combinations import (
    ADAPTER_ROWS,
    READINGS,
    Need,
    first_stage_for,
    is_row_of_readings,
)
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import Scores, point_metrics, prediction_scores, structure_metrics
from spadapt.experiments.stage_one import StageOne, train_stage_one
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import AdapterVariant, Fitted, Model, NoAdapter, spectrum_ranks

MAP_SIDE = 60
MAPPED_ROW = "reg"
VALIDATION_GAP_SHARE = 0.2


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

    def validation_rmse(self, periods: Periods, observed: np.ndarray, seed: int) -> float:
        """Of readings hidden at random in the validation period; NaN if there are too few.

        The search's own loss will not do for comparing jobs: each row has another, and that of
        the paper's rows is a reconstruction, which always favours a larger rank.
        """
        held = self.panel.select(periods.validation, observed)
        gaps = hide_cells(held.values.shape, VALIDATION_GAP_SHARE, seed)
        if np.isnan(held.values[gaps]).all():
            return np.nan
        truth, prediction = _predict_gaps(self.stage_two.model, held, gaps)
        return metrics.rmse(truth, prediction.mean)


def held_out_sites(n_sites: int, share: float, seed: int) -> np.ndarray:
    """A mask of the sites, of which a share of 0 holds out none."""
    return hold_out_sites(n_sites, share, seed) if share else np.zeros(n_sites, dtype=bool)


def fit_field(
    job: Job, panel: Panel, periods: Periods, observed: np.ndarray, gaps: np.ndarray | None = None
) -> FittedField:
    """Fit both stages on the training and validation periods of the `observed` sites.

    Even when it predicts, the first stage sees neither the other sites' readings nor the `gaps`.
    """
    hidden = ~observed if gaps is None else gaps | ~observed
    given = as_given_to(job.backbone, panel.replace(values=np.where(hidden, np.nan, panel.values)))
    stage_one = train_stage_one(
        job.backbone, given.select(sites=observed), periods, job.seed, job.device, job.forced_by
    )
    baseline = stage_one.predict(given)
    if is_forecaster(job.backbone):
        # A reading with no past has no forecast, so it is neither learned from nor scored.
        panel = panel.replace(values=np.where(np.isnan(baseline), np.nan, panel.values))
        periods = _from_first_forecast(periods, job.backbone.horizon)
    if panel.times is None:
        panel = panel.replace(times=np.arange(panel.n_steps))
    # Covariates are for the first stage: the paper's regression tables train no residual trend.
    framed = on_unit_domain(panel, job.backbone) if job.adapter.planar else panel
    framed = framed.replace(baseline=baseline, covariates=None)
    train = framed.select(periods.train, observed)
    validation = framed.select(periods.validation, observed)
    return FittedField(stage_one, job.adapter.fit(train, validation, job.seed, job.device), framed)


def _from_first_forecast(periods: Periods, horizon: int) -> Periods:
    if horizon >= periods.train.stop:
        raise ValueError("The training period ends before the first forecast; lower the horizon.")
    return replace(periods, train=slice(horizon, periods.train.stop))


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

    unused = ("trend",)

    split: tuple[float, float, float]
    held_out_share: float = 0.0
    gap_share: float = 0.0
    figure_seed: int = 1

    @property
    def needs(self) -> tuple[Need, ...]:
        row = Need(
            "adapter",
            "a row that predicts readings",
            ("none", "kriging", *ADAPTER_ROWS),
            lambda row: is_row_of_readings(row, "predict"),
        )
        return READINGS, first_stage_for(self.held_out_share), row

    def run(self, job: Job) -> Outcome:
        panel = job.dataset.load(job.seed)
        periods = split_steps(panel.n_steps, self.split)
        held_out = held_out_sites(panel.n_sites, self.held_out_share, job.seed)
        gaps = np.zeros(panel.values.shape, dtype=bool)
        if self.gap_share:
            scored = np.s_[periods.test, ~held_out]
            gaps[scored] = hide_cells(gaps[scored].shape, self.gap_share, job.seed)
        fitted = fit_field(job, panel, periods, ~held_out, gaps)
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
                outcome.scores["gaps"] = prediction_scores(
                    *_predict_gaps(model, shown, gaps[scored])
                )
        outcome.details["validation_rmse"] = fitted.validation_rmse(periods, ~held_out, job.seed)
        if isinstance(job.adapter, AdapterVariant):
            # The paper's ranks on KAUST are those of all steps. They describe, and choose nothing.
            curve = _explained_variance(fitted.panel.select(sites=~held_out))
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


def _predict_gaps(model: Model, panel: Panel, gaps: np.ndarray) -> tuple[np.ndarray, Prediction]:
    """The readings in the gaps, and their prediction from the others."""
    prediction = model.predict(panel.replace(values=np.where(gaps, np.nan, panel.values)))
    return np.where(gaps, panel.values, np.nan), prediction


def _observed_scores(job: Job, model: Model, shown: Panel, coords: np.ndarray) -> Scores:
    estimate = model.reconstruct(shown)
    structure = structure_metrics(shown.values, estimate, coords)
    if isinstance(job.adapter, NoAdapter):
        # The first stage alone never looks at the test period, so here too it predicts.
        predicted = prediction_scores(shown.values, model.predict(shown))
        return Scores("prediction", predicted.metrics | structure)
    return Scores("reconstruction", point_metrics(shown.values, estimate) | structure)


def _explained_variance(panel: Panel) -> np.ndarray:
    bare = SpatialAdapter(rank=0, smoothness=0, sparsity=0, fine_scale=False, device="cpu")
    return bare.fit(panel).explained_variance_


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
    step = _middle_step(panel, periods.test)
    grid_x, grid_y = np.linspace(panel.coords.min(axis=0), panel.coords.max(axis=0), MAP_SIDE).T
    cells = np.column_stack([coordinate.ravel() for coordinate in np.meshgrid(grid_x, grid_y)])
    grid = _grid_for(job.backbone, panel, cells, step)
    everywhere = np.ones_like(observed)
    reference = fit_field(job, panel, periods, everywhere)
    maps = {
        "step": np.array(_step_label(panel, step)),
        "values": panel.values[step],
        "grid_x": grid_x,
        "grid_y": grid_y,
    }
    for prefix, field, sites in (("", fitted, observed), ("reference_", reference, everywhere)):
        backbone = field.stage_one.predict(grid)
        shown = field.panel.select([step], sites)
        targets = Panel(None, unit_square(cells), baseline=backbone)
        mean = field.stage_two.model.predict(shown, at=targets).mean
        for name, surface in (("backbone", backbone), ("correction", mean - backbone)):
            maps[prefix + name] = surface.reshape(MAP_SIDE, MAP_SIDE).astype(np.float32)
    return maps


def _middle_step(panel: Panel, period: slice) -> int:
    """The nearest to the middle of those with at least half the readings of the fullest."""
    steps, counts = np.arange(panel.n_steps)[period], np.isfinite(panel.values[period]).sum(axis=1)
    steps = steps[2 * counts >= counts.max()]
    return int(steps[np.abs(steps - (period.start + period.stop) // 2).argmin()])


def _step_label(panel: Panel, step: int) -> str:
    """Its time, which is a date alone if no step has a time of day."""
    times = np.arange(panel.n_steps) if panel.times is None else panel.times
    if times.dtype.kind == "M" and (times == times.astype("M8[D]")).all():
        times = times.astype("M8[D]")
    return str(times[step])


def _grid_for(backbone: object, panel: Panel, cells: np.ndarray, step: int) -> Panel:
    """The cells at one step, each with the site features of its nearest site."""
    features = panel.site_features
    if features is not None:
        features = features[KDTree(panel.coords).query(cells)[1]]
    grid = as_given_to(backbone, Panel(None, cells, site_features=features, lonlat=panel.lonlat))
    return grid.replace(times=as_given_to(backbone, panel).select([step]).times)
