import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from spadapt import Panel, metrics
from spadapt.scripts.accuracy import faults, rain, titan


def test_the_rain_table_has_the_crps_and_its_ratio_to_the_rival():
    truth = 10 + np.random.default_rng(0).normal(size=5000)
    rows = []
    for model, centre in ((rain.RIVAL, 11), ("right", 10)):
        mean = np.full(5000, centre)
        quantiles = [mean + norm.ppf(level) for level in rain.LEVELS]
        rows.append({"model": model, **rain._scores(truth, mean, quantiles, np.full(5000, 0.9))})
        assert rows[-1]["crps"] == pytest.approx(metrics.crps(truth, mean, 1 + 0 * mean), rel=0.06)
    cells = rain.render(pd.DataFrame(rows)).splitlines()[-1].split("|")[2:7]
    np.testing.assert_allclose(np.array(cells, float)[1:], [0.67, 0.01, 1, 1], atol=0.02)


@pytest.mark.parametrize("method", titan.METHODS)
def test_a_tuned_rival_finds_plain_faults_despite_site_offsets(method, monkeypatch):
    pytest.importorskip("titanlib")
    monkeypatch.setitem(titan.METHODS, method, titan.METHODS[method][::3])
    rng = np.random.default_rng(0)
    planted = np.eye(24, 25, dtype=bool)
    values = rng.normal(0, 8, 25) + rng.normal(size=(24, 25)) + 20 * planted
    panel = Panel(values, [-95, 38] + 3 * rng.random((25, 2)), lonlat=True)
    flags = titan.tuned_flags(method, panel, planted, slice(12), slice(12, None))
    assert flags[planted[12:]].mean() > 0.8
    assert flags[~planted[12:]].mean() < 0.01


def test_the_fault_table_leaves_what_was_not_measured_blank():
    row = {"size": 15.0, "method": "rival", "found": 0.5, "false": 0.001, "gap_error": np.nan}
    cells = faults.render(pd.DataFrame([row])).splitlines()[-1].split("|")[1:-1]
    assert [cell.strip() for cell in cells] == ["±15 °C", "rival", "50.0%", "0.100%", ""]
