"""`spadapt fill` and `spadapt check`, from a file to a file."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import SpatialAdapter, read

VALUE = "tmax (°C)"


@pytest.fixture
def small(network, tmp_path, monkeypatch):
    """Twenty days at the 30 stations; a tenth of the rows are marked as gaps to be."""
    monkeypatch.chdir(tmp_path)
    return network[:600].assign(gap=np.random.default_rng(0).random(600) < 0.1)


def test_fill_is_read_fit_predict_and_write(small, spadapt, tmp_path):
    small.loc[100, VALUE] = 85.0
    small[~small["gap"]].to_csv("in.csv", index=False)
    result = spadapt("fill", "in.csv", "--value", "tmax", "-o", "command.csv")
    panel = read("in.csv", value="tmax")
    adapter = SpatialAdapter(builtin_trend=True, random_state=0).fit(panel)
    adapter.predict(panel).write("python.csv")
    assert "best simple method" in adapter.summary().headline
    assert adapter.summary().headline in result.stderr
    assert (tmp_path / "command.csv").read_text("utf-8") == (tmp_path / "python.csv").read_text(
        "utf-8"
    )
    assert "suspect reading: 85 at <b>7, 2024-01-04" in result.stderr
    filled, truth = (
        read("command.csv", value="tmax").values,
        small.pivot(index="date", columns="station", values=VALUE),
    )
    seen = ~np.isnan(panel.values)
    np.testing.assert_array_equal(filled[seen], panel.values[seen])
    assert np.abs(filled - truth.to_numpy()).max() < 4


def test_gaps_without_a_baseline_are_filled_too(small, spadapt):
    small.loc[[1, 2], "forecast"] = np.nan
    small[~small["gap"] | (small.index < 5)].to_csv("in.csv", index=False)
    result = spadapt("fill", "in.csv", "--value", "tmax", "--baseline", "forecast")
    out = pd.read_csv(io.StringIO(result.stdout))
    assert "lack of a 'forecast': 2 readings" in result.stderr
    assert out[[VALUE, "std"]].notna().all(axis=None)
    assert out["observed"].notna().sum() == len(pd.read_csv("in.csv"))


def test_a_covariate_reaches_the_model(small, spadapt):
    small = small[:360]
    shade = np.random.default_rng(1).normal(size=360)
    truth = small[VALUE] + 5 * shade
    small.assign(shade=shade, v=truth.mask(small["gap"])).to_csv("in.csv", index=False)
    spadapt("fill", "in.csv", "--value", "v", "--covariate", "shade", "-o", "out.parquet")
    out = small.assign(truth=truth).merge(pd.read_parquet("out.parquet"), on=["station", "date"])
    assert (out["v"] - out["truth"])[out["observed"].isna()].std() < 3


def test_limits_hold_in_a_grid(small, spadapt):
    rng = np.random.default_rng(0)
    field = (
        50
        + 80 * np.sin(np.arange(5) / 2 + rng.uniform(0, 6, (12, 1, 1)))
        + rng.normal(size=(12, 4, 5))
    )
    cells = np.where(rng.random(field.shape) < 0.2, np.nan, field.clip(0, 100))
    axes = {"time": pd.date_range("2024", periods=12), "lat": np.arange(4.0), "lon": np.arange(5.0)}
    xr.DataArray(cells, axes, name="cloud").to_netcdf("in.nc")
    spadapt("fill", "in.nc", "--min", 0, "--max", 100, "-o", "out.nc")
    out = xr.load_dataset("out.nc")
    assert abs(out["cloud"] - xr.load_dataarray("in.nc")).max() == 0
    assert (out["cloud"].isnull().sum(), out["lower"].min(), out["upper"].max()) == (0, 0, 100)


def test_check_lists_a_spike_with_the_value_expected(small, spadapt):
    true = small.loc[100, VALUE]
    small.loc[100, VALUE] = 85.0
    small.drop(columns="station").to_csv("in.csv", index=False)
    worst = pd.read_csv(io.StringIO(spadapt("check", "in.csv", "--value", "tmax").stdout)).iloc[0]
    assert worst[["time", "lat", "value"]].tolist() == ["2024-01-04", small["lat"][100], 85]
    assert worst["expected"] == pytest.approx(true, abs=3)


def test_the_file_is_read_before_anything_heavy_is_imported(small):
    small.to_csv("in.csv", index=False)
    code = """
import sys
from spadapt.scripts.cli import main, model
def fit(*_):
    heavy = {'torch', 'optuna', 'sklearn', 'matplotlib', 'gstools', 'xarray'}
    print('heavy:', sorted(heavy & set(sys.modules)))
    sys.exit()
model.Model.fit = fit
main.main(['fill', 'in.csv', '--value', 'tmax'])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "heavy: []\n"
