"""Sites and values that users bring, each with its right result in both models."""

from contextlib import nullcontext

import numpy as np
import pytest

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.space import model

# Most cases predict the correction alone, at targets with no baseline.
pytestmark = pytest.mark.filterwarnings("ignore:the adapter was fitted with a baseline")

PLACES = np.array([[0.3, 0.4], [0.71, 0.2], [0.5, 0.9]])


@pytest.fixture(scope="module", params=[True, False], ids=["default", "paper"])
def fine_scale(request):
    return request.param


@pytest.fixture(scope="module")
def fit(fine_scale):
    return lambda panel: SpatialAdapter(fine_scale=fine_scale, n_trials=2, random_state=0).fit(
        panel
    )


@pytest.fixture(scope="module")
def panel(make_field):
    cells = np.random.default_rng(0).choice(100**2, 20, replace=False)
    return make_field(25, coords=np.column_stack(divmod(cells, 100)) / 100, gaps=0.05)[0]


@pytest.fixture(scope="module")
def adapter(fit, panel):
    return fit(panel)


@pytest.fixture(scope="module")
def mapped(adapter, panel):
    return adapter.predict(panel, at=Panel(None, PLACES))


def assert_same(found, expected, factor=1.0):
    np.testing.assert_allclose(found.mean / factor, expected.mean, atol=1e-4)
    np.testing.assert_allclose(found.std / factor, expected.std, atol=1e-4)


@pytest.mark.parametrize(
    "convert",
    [lambda xy: (xy * 100).round().astype(int), lambda xy: xy * 3e4 + [500_000, 7_000_000]],
    ids=["integers", "utm"],
)
def test_coordinate_units_change_nothing(fit, panel, mapped, convert):
    moved = panel.replace(coords=convert(panel.coords))
    assert_same(fit(moved).predict(moved, at=Panel(None, convert(PLACES))), mapped)


@pytest.mark.parametrize(("factor", "shift"), [(1, 273.15), (1e-9, 0), (1e9, 0)])
def test_value_units_carry_through(fit, panel, mapped, factor, shift):
    changed = panel.replace(
        values=panel.values * factor + shift, baseline=panel.baseline * factor + shift
    )
    assert_same(fit(changed).predict(changed, at=Panel(None, PLACES)), mapped, factor)


def test_kelvin_without_a_baseline_only_shifts_the_default_model(panel):
    celsius = panel.replace(baseline=None)
    kelvin = celsius.replace(values=celsius.values + 273.15)
    cold, warm = (
        SpatialAdapter(n_trials=2, random_state=0).fit(p).predict(p) for p in (celsius, kelvin)
    )
    np.testing.assert_allclose(warm.mean - 273.15, cold.mean, atol=1e-4)


def test_longitudes_have_no_seam(fit, panel):
    def predict(west, wrap):
        def degrees(xy):
            return np.column_stack([wrap(west + 10 * xy[:, 0]), 40 + 10 * xy[:, 1]])

        placed = panel.replace(coords=degrees(panel.coords), lonlat=True)
        return fit(placed).predict(placed, at=Panel(None, degrees(PLACES), lonlat=True))

    across = predict(175, lambda lon: lon)
    assert_same(predict(175, lambda lon: (lon + 180) % 360 - 180), across)
    assert_same(predict(-5, lambda lon: lon % 360), across)


@pytest.mark.parametrize("lowest", [80, -90], ids=["pole", "globe"])
def test_a_pole_is_one_place(fit, panel, lowest):
    placed = panel.replace(coords=panel.coords * [360, 90 - lowest] + [0, lowest], lonlat=True)
    found = fit(placed).predict(placed, at=Panel(None, [[0, 90], [123, 90]], lonlat=True))
    np.testing.assert_allclose(found.mean[:, 0], found.mean[:, 1], atol=1e-9)


@pytest.mark.parametrize("apart", [0, 1e-7])
def test_twin_stations_both_count(fit, make_field, panel, apart):
    twins, _ = make_field(40, coords=np.vstack([panel.coords, panel.coords[:1] + apart]))
    adapter, beside = fit(twins), Panel(None, panel.coords[:1] + 0.01)
    before = adapter.predict(twins, at=beside).mean
    for twin in (0, 20):
        raised = twins.replace(values=twins.values + (np.arange(21) == twin))
        assert (adapter.predict(raised, at=beside).mean - before).min() > 0.05


def test_sites_on_a_line_fit_along_it(fit, make_field):
    line, _ = make_field(40, coords=np.linspace(0, 1, 21)[:, None] * [1, 2])
    known = np.arange(21) != 10
    found = fit(line.select(sites=known)).predict(line.select(sites=known), line.select(sites=[10]))
    assert metrics.rmse(line.values[:, [10]], found.mean) < 0.7


@pytest.mark.parametrize(("coords", "found"), [(np.ones((9, 2)), 1), (np.eye(3)[:, :2], 3)])
def test_too_few_places_for_a_spline_are_refused(coords, found):
    with pytest.raises(ValueError, match=f"found {found} distinct sites with readings, 4 are"):
        SpatialAdapter(fine_scale=False).fit(Panel(np.ones((9, len(coords))), coords))


def test_far_targets_warn_and_get_wide_intervals(adapter, panel, mapped, fine_scale):
    with pytest.warns(UserWarning, match="far outside"):
        far = adapter.predict(panel, at=Panel(None, [[50.0, 50.0]]))
    assert far.std.mean() > 1.3 * mapped.std.mean()
    assert np.abs(far.mean).max() < 4 or not fine_scale


def test_an_empty_site_and_an_empty_step(fit, make_field):
    whole, _ = make_field(40, 25)
    values = whole.values.copy()
    values[:, 0] = values[7] = np.nan
    holed = whole.replace(values=values)
    adapter = fit(holed)
    found = adapter.predict(holed)
    np.testing.assert_array_equal(found.mean[7], whole.baseline[7])
    np.testing.assert_allclose(found.std[7] ** 2, np.diag(adapter.covariance()))
    assert metrics.rmse(whole.values[:, :1], found.mean[:, :1]) < 0.8
    nothing = adapter.predict(holed.select([7]))
    np.testing.assert_allclose(nothing.std[0], found.std[7])


@pytest.mark.parametrize("level", [0.0, 5.0])
def test_a_constant_field_is_predicted_with_a_warning(fit, panel, level, fine_scale):
    constant = Panel(np.full((20, 20), level), panel.coords)
    with pytest.warns(UserWarning, match="no spatial signal"):
        found = fit(constant).predict(constant, at=Panel(None, PLACES))
    assert np.isfinite(found.std).all()
    np.testing.assert_allclose(found.mean, level, atol=1e-6 if fine_scale else level)


def test_pure_noise_warns(fit, panel):
    noise = Panel(np.random.default_rng(0).normal(size=(200, 20)), panel.coords)
    with pytest.warns(UserWarning, match="no spatial signal"):
        found = fit(noise).predict(noise, at=Panel(None, PLACES))
    assert found.mean.std() < 0.3


def test_one_constant_site(fit, panel):
    stuck = panel.replace(values=np.where(np.arange(20) == 0, panel.baseline + 1, panel.values))
    found = fit(stuck).predict(stuck)
    assert np.isfinite(found.mean).all()
    assert (found.std > 0).all()


@pytest.mark.parametrize("n_steps", [1, 2, 5])
def test_very_short_records(fit, make_field, fine_scale, n_steps):
    short, _ = make_field(n_steps, 60)
    refused = n_steps == 1 and not fine_scale
    with pytest.raises(ValueError, match="at least 2 steps") if refused else nullcontext():
        found = fit(short.select(sites=slice(50))).predict(short.select(sites=slice(50)), short)
        assert metrics.rmse(short.values, found.mean) < metrics.rmse(short.values, short.baseline)


def test_order_and_chunks_change_nothing(adapter, panel, mapped, monkeypatch):
    shuffled = panel.select(sites=np.random.default_rng(1).permutation(20))
    assert_same(adapter.predict(shuffled, at=Panel(None, PLACES)), mapped)
    monkeypatch.setattr(model, "CHUNK_ENTRIES", 1)
    many = np.vstack([np.random.default_rng(2).random((200, 2)), PLACES[2]])
    for targets in (many, PLACES[2:]):
        found = adapter.predict(panel, at=Panel(None, targets))
        np.testing.assert_allclose(found.mean[:, -1], mapped.mean[:, 2], atol=1e-9)
        np.testing.assert_allclose(found.std[:, -1], mapped.std[:, 2], atol=1e-9)


def test_a_refit_is_a_fresh_fit(fit, adapter, panel, mapped, make_field):
    again = fit(make_field(10, 12)[0]).fit(panel)
    np.testing.assert_array_equal(again.basis_, adapter.basis_)
    np.testing.assert_array_equal(again.predict(panel, Panel(None, PLACES)).mean, mapped.mean)
