"""The contract of a first stage: what it may return, and what it is shown."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.ensemble import ExtraTreesRegressor

from spadapt import metrics
from spadapt.datasets.simulated import SimulatedWeather
from spadapt.datasets.splits import hide_cells, hold_out_sites, split_steps
from spadapt.experiments.combinations import check_combination
from spadapt.experiments.field import fit_field
from spadapt.experiments.records import load_records
from spadapt.experiments.stage_one import train_stage_one

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_parts"
PANEL = SimulatedWeather(n_steps=40, n_sites=15).load(seed=0)
PERIODS = split_steps(40, (0.5, 0.25, 0.25))
CPU = torch.device("cpu")
QUICK = ("adapter=none", "protocol.split=[0.5,0.25,0.25]")


@dataclass
class Given:
    panel: object

    def load(self, seed):
        return self.panel


@dataclass(frozen=True)
class Latest:
    horizon: int = 3

    def fit(self, train, validation, seed, device):
        return None

    def forecast(self, fitted, history, device):
        return np.tile(history.values[-1], (self.horizon, 1))


def watching(**attributes):
    """A backbone that predicts zero, and the list of the panels that it was shown."""
    shown = []

    def fit(self, train, validation, seed, device):
        shown.append(train)

    def predict(self, fitted, panel, device):
        shown.append(panel)
        return np.zeros((panel.n_steps, panel.n_sites))

    kind = type("Watching", (), {"fit": fit, "predict": predict, **attributes})
    return dataclass(frozen=True)(kind)(), shown


@pytest.mark.slow
def test_the_examples_run_with_a_state_dict_an_estimator_and_forecasts(
    command, monkeypatch, tmp_path
):
    monkeypatch.syspath_prepend(EXAMPLE)
    parts = ("experiment=chronos_gaps", "dataset=waves", "backbone=perceptron,neighbours,latest")
    status, output = command("--config-dir", EXAMPLE, "-m", *parts, "adapter=none,kriging")
    assert status == 0, output
    errors = {
        (record.backbone, record.adapter): record.metric("gaps", "rmse")
        for record in load_records(tmp_path / "runs")
    }
    for name in ("perceptron", "neighbours", "latest"):
        assert errors[name, "kriging"] < errors[name, "none"] < 2  # a constant scores 3


@pytest.mark.parametrize(
    ("make", "is_kept"),
    [
        (lambda: torch.nn.BatchNorm1d(2).state_dict(), True),
        (lambda: {"wall": np.arange(2), "cpu": 1.5, "file": torch.ones(1), "a:b": 3}, True),
        (lambda: {"half": torch.ones(1, dtype=torch.bfloat16)}, False),
        (lambda: {"nested": {"a": 1}, 2: None}, False),
    ],
)
def test_what_fit_returns_comes_back_unchanged_even_from_the_cache(make, is_kept):
    fits = []

    @dataclass(frozen=True)
    class Returning:
        def fit(self, train, validation, seed, device):
            fits.append(1)
            return make()

    for _ in range(2):
        fitted = train_stage_one(Returning(), PANEL, PERIODS, 1, CPU).fitted()
        assert list(fitted) == list(make())
        for name, value in make().items():
            assert torch.is_tensor(fitted[name]) == torch.is_tensor(value)
            assert np.all(np.asarray(fitted[name] == value))
    assert len(fits) == (1 if is_kept else 2)


def test_an_estimator_is_fitted_once_for_a_seeds_rows_and_alike_if_it_must_be_again(cache):
    fits = []

    @dataclass(frozen=True)
    class Forest:
        def fit(self, train, validation, seed, device):
            fits.append(1)
            return ExtraTreesRegressor(2, max_depth=2).fit(train.coords, train.values[0])

        def predict(self, forest, panel, device):
            return np.tile(forest.predict(panel.coords), (panel.n_steps, 1))

    def baseline(panel, seed=1):
        return train_stage_one(Forest(), PANEL, PERIODS, seed, CPU).predict(panel)

    first = baseline(PANEL)
    np.testing.assert_array_equal(baseline(PANEL), first)
    assert len(fits) == 1
    np.testing.assert_array_equal(baseline(PANEL.select([0])), first[:1])
    assert not np.array_equal(baseline(PANEL, seed=2), first)
    for entry in cache.glob("*.npz"):
        with np.load(entry, allow_pickle=False) as stored:
            assert dict(stored)


@pytest.mark.parametrize("row", ["none", "kriging"])
def test_a_backbone_gets_the_site_features_and_on_request_the_real_places_and_dates(make_job, row):
    job, everywhere = make_job(f"adapter={row}"), np.ones(15, bool)
    for attributes in ({}, {"domain": "data"}):
        backbone, shown = watching(**attributes)
        fit_field(replace(job, backbone=backbone), PANEL, PERIODS, everywhere)
        for panel in shown:
            np.testing.assert_array_equal(panel.site_features, PANEL.site_features)
            is_real = np.array_equal(panel.coords, PANEL.coords), panel.times.dtype.kind == "M"
            assert (*is_real, panel.lonlat) == (bool(attributes),) * 3


def test_other_features_or_dates_are_another_fit(make_job):
    backbone, shown = watching(domain="data")
    higher = PANEL.replace(site_features=PANEL.site_features + 1)
    later = PANEL.replace(times=PANEL.times + np.timedelta64(1, "D"))
    for panel in (PANEL, PANEL, higher, later):
        train_stage_one(backbone, panel, PERIODS, 1, CPU)
    assert len(shown) == 3


def test_a_backbone_is_never_shown_a_reading_that_is_to_be_predicted(make_job):
    backbone, shown = watching()
    job = make_job(*QUICK, "+protocol.gap_share=0.2")
    job.protocol.run(replace(job, dataset=Given(PANEL), backbone=backbone))
    held_out = hold_out_sites(15, 0.2, 1)
    hidden = np.tile(held_out, (40, 1))
    hidden[30:, ~held_out] = hide_cells((10, 12), 0.2, 1)
    np.testing.assert_array_equal(np.isnan(shown[-1].values), hidden)


def test_the_maps_give_a_backbone_its_own_domain_and_the_nearest_sites_features(make_job):
    backbone, shown = watching(domain="data")
    job = make_job(*QUICK[1:], "adapter=reg", "paper.rank=2", "paper.n_trials=1")
    job.protocol.run(replace(job, dataset=Given(PANEL), backbone=backbone))
    grid = shown[-1]
    nearest = np.linalg.norm(grid.coords[:, None] - PANEL.coords, axis=2).argmin(1)
    np.testing.assert_array_equal(grid.site_features, PANEL.site_features[nearest])
    assert list(grid.times) == [PANEL.times[35]]


def test_one_number_serves_every_cell_and_a_wrong_shape_is_refused_by_name():
    backbone, _ = watching(predict=lambda self, fitted, panel, device: 2.0)
    assert train_stage_one(backbone, PANEL, PERIODS, 2, CPU).predict(PANEL).sum() == 2 * 40 * 15
    backbone, _ = watching(predict=lambda self, fitted, panel, device: np.zeros(15))
    with pytest.raises(ValueError, match=r"Watching.predict returned shape \(15,\).*\(40, 15\)"):
        train_stage_one(backbone, PANEL, PERIODS, 1, CPU).predict(PANEL)


def test_a_forecaster_is_scored_from_the_origins_of_its_own_runs(make_job, caplog):
    caplog.set_level("INFO")
    job = make_job(*QUICK, "experiment=chronos_forecast", "backbone.horizon=4")
    outcome = job.protocol.run(replace(job, dataset=Given(PANEL), backbone=Latest(4)))
    values, origins = PANEL.values, np.array([32, 36])
    for lead in range(4):
        expected = metrics.rmse(values[origins + lead], values[origins - 1])
        assert outcome.scores[f"lead_{lead + 1}"].metrics["rmse"] == pytest.approx(expected)
    held = metrics.rmse(values[20:28], values[[19, 23]].repeat(4, axis=0))
    assert outcome.details["validation_rmse"] == pytest.approx(held)
    assert "Latest.forecast: run 1 of 9" in caplog.text


def test_a_reading_with_no_forecast_is_left_out(make_job):
    values = PANEL.values.copy()
    values[5, 0] = np.nan
    job = replace(make_job("adapter=kriging"), backbone=Latest(3))
    panel = fit_field(job, PANEL.replace(values=values), PERIODS, np.ones(15, bool)).panel
    assert np.flatnonzero(np.isnan(panel.values[:, 0])).tolist() == [0, 1, 2, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("overrides", "advice"),
    [
        (
            ["backbone=chronos"],
            "held-out site.*keep backbone=chronos, with experiment=chronos_gaps",
        ),
        (["experiment=chronos_forecast", "protocol.horizon=8"], "raise backbone.horizon"),
    ],
)
def test_a_forecaster_is_refused_where_it_would_have_to_see_too_much(make_job, overrides, advice):
    with pytest.raises(ValueError, match=advice):
        check_combination(make_job(*overrides))
