import gstools as gs
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from spadapt import Panel
from spadapt.evaluation.kriging import Kriging

TRUTH = gs.Exponential(dim=2, var=4.0, len_scale=15.0, nugget=0.5)


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (120, 2))
    covariance = TRUTH.cov_nugget(cdist(coords, coords))
    residuals = rng.multivariate_normal(np.zeros(120), covariance, 300, method="cholesky")
    baseline = rng.normal(size=residuals.shape)
    return Panel(baseline + residuals, coords, baseline=baseline)


def test_the_pooled_variogram_is_the_true_one(field):
    model, lags = Kriging().fit(field), np.array([5.0, 15.0, 40.0])
    fitted = model.spread_**2 * model.variogram_.variogram(lags / model.extent_)
    np.testing.assert_allclose(fitted, TRUTH.variogram(lags), rtol=0.08)


def test_predictions_are_those_of_gstools_step_by_step(field):
    model = Kriging().fit(field)
    shown, targets = field.select(slice(4), slice(100)), field.select(slice(4), slice(100, None))
    values = shown.values.copy()
    values[[1, 3], :30] = np.nan
    prediction = model.predict(shown.replace(values=values), at=targets.replace(values=None))
    for step, residuals in enumerate((values - shown.baseline) / model.spread_):
        seen = ~np.isnan(residuals)
        positions = shown.coords[seen].T / model.extent_
        krige = gs.krige.Ordinary(model.variogram_, positions, residuals[seen])
        mean, variance = krige(targets.coords.T / model.extent_)
        expected = targets.baseline[step] + model.spread_ * mean
        np.testing.assert_allclose(prediction.mean[step], expected, atol=1e-6)
        np.testing.assert_allclose(prediction.std[step], model.spread_ * variance**0.5, atol=1e-6)


def test_an_empty_step_gets_the_baseline_and_the_sill(field):
    model, step = Kriging().fit(field), field.select([0])
    prediction = model.predict(step.replace(values=np.full((1, 120), np.nan)))
    np.testing.assert_array_equal(prediction.mean, step.baseline)
    np.testing.assert_allclose(prediction.std**2, TRUTH.sill, rtol=0.1)


def test_a_network_across_the_date_line_has_no_seam(field):
    def reconstruction(west):
        degrees = (field.coords / 10 + [west + 180, 180]) % 360 - 180
        panel = field.replace(coords=degrees, lonlat=True)
        return Kriging().fit(panel).reconstruct(panel)

    np.testing.assert_allclose(reconstruction(175), reconstruction(-5), atol=1e-4)


def test_too_few_sites_are_refused(field):
    with pytest.raises(ValueError, match="2 sites"):
        Kriging().fit(field.select(sites=[0, 1]))
