from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from scipy import stats

from spadapt import Panel, SpatialAdapter
from spadapt.datasets.simulated import SimulatedWeather
from spadapt.datasets.splits import hide_cells, hold_out_sites, split_steps
from spadapt.experiments.field import fit_field

QUICK = (
    "experiment=demo",
    "protocol.split=[0.5,0.25,0.25]",
    "protocol.figure_seed=0",
    "backbone.hidden=[8]",
    "backbone.max_epochs=4",
    "paper.rank=variance",
    "paper.n_trials=3",
    "paper.schedule.min_iterations=5",
    "paper.schedule.max_iterations=10",
)
ROWS = ("none", "kriging", "unreg", "reg", "full", "spacetime")
PANEL = SimulatedWeather(n_steps=40, n_sites=25).load(seed=0)
HELD_OUT = hold_out_sites(25, 0.2, seed=1)
TEST = slice(30, None)


@dataclass
class Given:
    """A data set of one panel."""

    panel: Panel

    def load(self, seed):
        return self.panel


@dataclass
class Watched:
    """A row that keeps what it was fitted on, and the fit."""

    row: object
    seen: list = field(default_factory=list)

    @property
    def planar(self):
        return self.row.planar

    def fit(self, train, validation, seed, device):
        self.seen.append((validation, self.row.fit(train, validation, seed, device)))
        return self.seen[-1][1]


@dataclass(frozen=True)
class Flat:
    """A first stage that predicts zero."""

    def fit(self, train, validation, seed, device):
        return {}

    def predict(self, weights, panel, device):
        return np.zeros((panel.n_steps, panel.n_sites))


@pytest.fixture
def job_of(make_job):
    return lambda row, *more: make_job(
        *QUICK, f"adapter={row}", *(["adapter.n_trials=2"] if row in ROWS[-2:] else []), *more
    )


def shifted(cells):
    values = PANEL.values.copy()
    values[cells] += np.random.default_rng(0).normal(30, 10, values[cells].shape)
    return PANEL.replace(values=values)


@pytest.mark.parametrize("row", ROWS)
def test_held_out_stations_and_the_test_period_change_nothing_fitted(
    job_of, row, tmp_path, monkeypatch
):
    job = job_of(row)

    def fit_on(panel, name):
        # A cache of its own, so that Stage 1 is really trained each time.
        monkeypatch.setenv("SPADAPT_CACHE", str(tmp_path / name))
        watched = Watched(job.adapter)
        outcome = job.protocol.run(replace(job, dataset=Given(panel), adapter=watched))
        [(validation, fitted)] = watched.seen
        with_gaps = validation.replace(values=np.where(np.eye(10, 20), np.nan, validation.values))
        probe = fitted.model.predict(with_gaps)
        state = {"baseline": validation.baseline, "mean": probe.mean, "std": probe.std}
        if isinstance(fitted.model, SpatialAdapter):
            state |= {"basis": fitted.model.basis_, "covariance": fitted.model.covariance()}
        return state | outcome.fit, outcome.scores

    state, scores = fit_on(PANEL, "original")

    changed_state, changed_scores = fit_on(shifted(np.s_[:, HELD_OUT]), "held-out")
    np.testing.assert_equal(changed_state, state)
    assert changed_scores["observed"] == scores["observed"]
    assert changed_scores["held_out"].metrics["rmse"] > 20

    changed_state, changed_scores = fit_on(shifted(TEST), "test")
    np.testing.assert_equal(changed_state, state)
    assert changed_scores["observed"] != scores["observed"]

    # The same comparison does notice a change to the training period.
    changed_state, _ = fit_on(shifted(np.s_[:5, ~HELD_OUT]), "training")
    assert not np.allclose(changed_state["mean"], state["mean"])


@pytest.mark.parametrize("row", ["kriging", "unreg"])
def test_gaps_are_hidden_from_the_model(job_of, row):
    job = job_of(row, "protocol.held_out_share=0", "+protocol.gap_share=0.2")
    gaps = np.zeros((40, 25), dtype=bool)
    gaps[TEST] = hide_cells((10, 25), 0.2, seed=1)
    shifted_gaps = PANEL.replace(values=PANEL.values + 1000 * gaps)
    scores = job.protocol.run(replace(job, dataset=Given(shifted_gaps))).scores
    assert scores["gaps"].metrics["mae"] == pytest.approx(1000, abs=3)


@pytest.mark.parametrize("row", ["none", "unreg"])
def test_scores_are_marked_and_predictions_have_interval_scores(job_of, row):
    job = job_of(row, "+protocol.gap_share=0.2")
    scores = job.protocol.run(replace(job, dataset=Given(PANEL))).scores
    assert {task: score.kind for task, score in scores.items()} == {
        "held_out": "prediction",
        "gaps": "prediction",
        "observed": "prediction" if row == "none" else "reconstruction",
    }
    for score in scores.values():
        has_intervals = {"coverage", "width", "crps"} <= score.metrics.keys()
        assert has_intervals == (score.kind == "prediction")


@pytest.mark.parametrize(("row", "planar"), [("unreg", True), ("full", False)])
def test_only_the_default_model_gets_the_sphere_and_the_elevation(job_of, row, planar):
    job = job_of(row)
    watched = Watched(job.adapter)
    job.protocol.run(replace(job, dataset=Given(PANEL), adapter=watched))
    shown = watched.seen[0][0]
    assert (shown.coords.max() <= 1, shown.site_features is None) == (planar, planar)
    assert shown.lonlat != planar


def test_maps_are_laid_out_as_latitude_by_longitude(job_of):
    job = job_of("reg", "protocol.figure_seed=1", "paper.rank=3")
    longitude, latitude = PANEL.coords.T
    # A plane that tilts anew at each step, all of which is left to the adapter.
    tilt = np.random.default_rng(0).normal(10, 3, (40, 2)) * [1, -0.3]
    plane = tilt @ [longitude - 110, latitude - 35]
    job = replace(job, dataset=Given(PANEL.replace(values=plane)), backbone=Flat())
    maps = job.protocol.run(job).arrays
    expected = tilt[35, 0] * (maps["grid_x"] - 110) + tilt[35, 1] * (maps["grid_y"][:, None] - 35)
    for prefix in ("", "reference_"):
        surface = maps[f"{prefix}backbone"] + maps[f"{prefix}correction"]
        assert np.abs(surface - expected).mean() < 0.05 * expected.std()
    assert str(maps["step"]) == str(PANEL.times[35])
    assert maps["site_rmse"].shape == (5,)


@pytest.mark.parametrize(("overrides", "varies"), [((), False), (("backbone.time=scaled",), True)])
def test_stdk_gets_raw_step_numbers_unless_told_to_scale_them(job_of, overrides, varies):
    fitted = fit_field(
        job_of("none", *overrides), PANEL, split_steps(40, (0.5, 0.25, 0.25)), ~HELD_OUT
    )
    assert (np.ptp(fitted.panel.baseline[TEST], axis=0).max() > 1e-4) == varies


def test_the_entropy_rank_is_that_of_the_whole_spectrum_whatever_the_rank(job_of):
    job = replace(job_of("unreg", "paper.rank=2"), dataset=Given(PANEL), backbone=Flat())
    noise = np.random.default_rng(0).normal(size=(40, 25))
    outcome = job.protocol.run(replace(job, dataset=Given(PANEL.replace(values=noise))))
    for found, steps in ((outcome.fit, 20), (outcome.details["all_steps"], 40)):
        spectrum = np.linalg.svdvals(noise[:steps, ~HELD_OUT]) ** 2
        assert found["entropy_rank"] == pytest.approx(np.exp(stats.entropy(spectrum)))


def test_the_maps_pass_over_a_step_at_which_the_network_is_silent(job_of):
    job = job_of("reg", "protocol.figure_seed=1", "paper.rank=3", "paper.n_trials=1")
    values, days = PANEL.values.copy(), np.arange(40).astype("M8[D]").astype("M8[us]")
    values[34:36, 3:] = np.nan
    job = replace(job, dataset=Given(PANEL.replace(values=values, times=days)), backbone=Flat())
    assert str(job.protocol.run(job).arrays["step"]) == "1970-02-06"
