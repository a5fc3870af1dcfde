"""Sites whose swings differ fortyfold, about a level that is far from 0."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.mean.scales import SiteScales

pytestmark = pytest.mark.filterwarnings("ignore::spadapt.SpadaptWarning")
SIZES, KNOWN, NEW = np.resize(np.geomspace(1, 40, 6), 30), slice(24), slice(24, None)


@pytest.fixture(scope="module")
def case(matern_steps, make_adapter):
    rng = np.random.default_rng(0)
    coords, times = rng.random((30, 2)), pd.date_range("2024-01-01", periods=200)
    values = 1000 + SIZES * lfilter([0.6], [1, -0.8], matern_steps(coords, 200, rng), axis=0)
    hidden = rng.random(values.shape) < 0.2
    whole = Panel(values, coords, times=times)
    panel = whole.replace(values=np.where(hidden, np.nan, values)).select(sites=KNOWN)
    return whole, panel, make_adapter(transform="none").fit(panel)


def test_small_sites_are_filled_as_well_as_large_ones(case):
    whole, panel, adapter = case
    found, truth = adapter.predict(panel), whole.values[:, KNOWN]
    line = pd.DataFrame(panel.values).interpolate(limit_direction="both").to_numpy()
    for size in np.unique(SIZES):
        hidden = np.where(np.isnan(panel.values) & (SIZES[KNOWN] == size), truth, np.nan)
        assert metrics.rmse(hidden, found.mean) < 0.9 * metrics.rmse(hidden, line)
        assert 0.88 < metrics.coverage(hidden, *found.interval(0.95)) < 0.995
    assert "one for each site" in adapter.summary().parts["scale"]


def test_the_covariance_and_the_reconstruction_are_in_each_sites_units(case):
    _, panel, adapter = case
    np.testing.assert_allclose(
        adapter.covariance().diagonal() ** 0.5, np.nanstd(panel.values, axis=0), rtol=0.5
    )
    assert np.nanmax(np.abs(adapter.reconstruct(panel) - 1000) / SIZES[KNOWN]) < 6


def test_a_new_site_has_the_pooled_scale(case, tmp_path):
    whole, panel, adapter = case
    adapter.save(tmp_path / "model")
    new = whole.select(sites=NEW)
    found = SpatialAdapter.load(tmp_path / "model").predict(panel, new.replace(values=None))
    assert metrics.rmse(new.values, found.mean) < new.values.std()
    assert metrics.coverage(new.values, *found.interval(0.95)) > 0.8


def test_levels_that_vary_more_than_the_swings_are_still_mapped(case, make_adapter):
    whole, panel, _ = case
    slope = 2000 * whole.coords[:, 0]
    panel, new = panel.replace(values=panel.values + slope[KNOWN]), whole.select(sites=NEW)
    adapter = make_adapter(transform="none").fit(panel)
    found = adapter.predict(panel, new.replace(values=None))
    assert "one for each site" in adapter.summary().parts["scale"]
    assert metrics.rmse(new.values + slope[NEW], found.mean) < 0.1 * slope.std()


def test_a_gradual_change_of_scale_needs_none(case):
    sites = case[2].model_.processes[0].space.sites
    noise, east = np.random.default_rng(0).normal(size=(200, 24)), sites.points[:, 0].numpy()
    assert SiteScales.fit(noise * 5**east, 0 * noise, sites) is None
    assert SiteScales.fit(noise * SIZES[KNOWN], 0 * noise, sites) is not None
