"""The commands on many files, on forecasts with leads, and with flags and a longest gap."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt.files.durations import in_long_gaps, parse_duration
from spadapt.scripts.cli.model import Model

VALUE = "tmax (°C)"


@pytest.fixture
def small(network, tmp_path, monkeypatch):
    """Sixteen days at six stations."""
    monkeypatch.chdir(tmp_path)
    rows = network[network["station"].str.fullmatch("<b>[0-5]")][:96]
    return rows.drop(columns="elevation").rename(columns={VALUE: "v"}).reset_index(drop=True)


def table(result):
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.parametrize("seed", range(5))
def test_long_gaps_are_those_that_a_loop_finds(seed):
    missing = np.random.default_rng(seed).random((40, 3)) < 0.6
    expected = np.zeros_like(missing)
    for start, site in np.ndindex(38, 3):
        expected[start : start + 3, site] |= missing[start : start + 3, site].all()
    for text, frequency in [("2", "D"), ("2h", "h"), ("25min", "10min"), ("2month", "MS")]:
        times = pd.date_range("2024", periods=40, freq=frequency).to_numpy()
        np.testing.assert_array_equal(in_long_gaps(missing, times, parse_duration(text)), expected)


def test_several_files_with_a_longest_gap(small, spadapt):
    short, long = [6, 12], [31, 37, 43]
    small.drop([*short, *long])[:50].to_csv("a.csv", index=False)
    small.drop([*short, *long])[50:].to_csv("b.csv", index=False)
    spadapt("fit", "[ab].csv", "--value", "v", "-o", "model")
    for command, name in [(("fill", "--value", "v"), "v"), (("predict", "model"), "filled")]:
        result = spadapt(*command, "a.csv", "b.csv", "--max-gap", "2d")
        assert "Left 3 cells empty, in 1 gap" in result.stderr
        assert "baseline" not in result.stderr
        for column in (name, "mean", "upper"):
            assert np.flatnonzero(table(result)[column].isna()).tolist() == long
    assert "also an input" in spadapt("fill", ".", "-o", "b.csv", status=1).stderr
    spadapt("fill", "a.csv", "--max-gap", "soon", status=2)
    spadapt("fill", "a.csv", "c.csv", status=2)


def test_each_lead_gets_its_own_correction(small, spadapt):
    parts = [
        small.assign(date=small.date - pd.Timedelta(days=k), lead_days=k, forecast=small.v + 5 * k)
        for k in (1, 2)
    ]
    rows = pd.concat(parts).rename(columns={"date": "issued"})
    rows["forecast"] += np.random.default_rng(0).normal(0, 0.2, 192)
    rows.assign(v=rows.v.mask(rows.index >= 90)).to_csv("in.csv", index=False)
    roles = "in.csv", "--value", "v", "--baseline", "forecast"
    filled = table(spadapt("fill", *roles))
    assert filled["issued"].tolist() == rows["issued"].astype(str).tolist()
    np.testing.assert_allclose(filled["v"], rows["v"], atol=1.5)
    spadapt("fit", *roles, "-o", "model")
    ahead = table(spadapt("forecast", "model", "in.csv"))
    assert (set(ahead["time"]), set(ahead["lead_hours"])) == ({"2024-01-16"}, {24, 48})
    np.testing.assert_allclose(ahead["mean"], rows["v"][rows.index >= 90], atol=1.5)
    spadapt("predict", "model", "in.csv", "-o", "out.nc")
    assert xr.load_dataset("out.nc")["mean"].sizes == {"lead_hours": 2, "time": 16, "site": 6}


def test_a_model_is_held_to_its_units(small, spadapt):
    for name, header in {"c": "v (°C)", "alike": "v [degC]", "k": "v (K)", "bare": "v"}.items():
        small.rename(columns={"v": header}).to_csv(f"{name}.csv", index=False)
    spadapt("fit", "c.csv", "--value", "v", "-o", "model")
    for command in ("predict", "forecast"):
        assert "'K', but the model" in spadapt(command, "model", "k.csv", status=1).stderr
    assert "Warning" not in spadapt("predict", "model", "alike.csv").stderr
    spadapt("predict", "model", "bare.csv", "-o", "out.nc")
    assert xr.load_dataset("out.nc")["mean"].units == "°C"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "out.tif"], "regular grid"),
        (["-o", "out.geojson", "--planar"], "holds degrees"),
        (["-o", "in.csv/out.csv"], "inside a file"),
        (["--max-gap", "1d", "--time", "none", "--repeats", "mean"], "needs dates"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_fit(small, spadapt, monkeypatch, options, cause):
    small.to_csv("in.csv", index=False)
    monkeypatch.delattr(Model, "fit")
    assert cause in spadapt("fill", "in.csv", "--value", "v", *options, status=1).stderr
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
