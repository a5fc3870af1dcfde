import io
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import SpatialAdapter

VALUE = "tmax (°C)"


@pytest.fixture(scope="module")
def files(tmp_path_factory, network, spadapt):
    """Two models fitted on 40 days at 26 stations, and the other 10 days as today.csv."""
    folder = tmp_path_factory.mktemp("commands")
    late, new = network["date"] > "2024-02-09", network["station"].isin(network["station"][26:30])
    network[~late & ~new].to_csv(folder / "train.csv", index=False)
    network[late & ~new].to_csv(folder / "today.csv", index=False)
    network[late & new].to_csv(folder / "truth.csv", index=False)
    fit = ["fit", folder / "train.csv", "--value", "tmax", "-o"]
    spadapt(*fit, folder / "trend.spadapt")
    spadapt(*fit, folder / "own.spadapt", "--baseline", "forecast", "--feature", "elevation")
    return folder


@pytest.fixture
def here(files, monkeypatch):
    monkeypatch.chdir(files)
    return files


def table(result):
    return pd.read_csv(io.StringIO(result.stdout), dtype={"site": str})


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from spadapt.scripts.cli.main import main;"
        "main(['predict', '--help'], standalone_mode=False);"
        "sys.exit(bool({'torch', 'numpy', 'pandas', 'matplotlib'} & set(sys.modules)))"
    )
    assert b"--grid" in subprocess.check_output([sys.executable, "-c", code])


def test_gaps_are_filled_also_at_a_station_that_sent_nothing(here, spadapt):
    today = pd.read_csv("today.csv")
    silent = today["station"] == "007"
    today[~silent].to_csv("gappy.csv", index=False)
    result = spadapt("predict", "trend.spadapt", "gappy.csv")
    assert (
        "value: tmax (°C); site: station; time: date; coords: lon, lat (degrees)" in result.stderr
    )
    filled = table(result).query("site == '007'")
    assert filled["observed"].isna().all()
    error = filled["mean"].to_numpy() - today[silent][VALUE].to_numpy()
    assert np.sqrt(np.mean(error**2)) < 0.5 * today[VALUE].std()
    assert filled["filled"].equals(filled["mean"])
    kept = table(result).query("site != '007'")["filled"]
    np.testing.assert_allclose(np.sort(kept), np.sort(today[~silent][VALUE]), rtol=1e-11)
    assert "'=1+1" in table(result)["site"].tolist()


def test_own_baseline_at_new_sites(here, spadapt):
    truth = pd.read_csv("truth.csv").sort_values(["date", "station"])
    truth.drop(columns=VALUE).sample(frac=1, random_state=0).to_csv("sites.csv", index=False)
    predicted = table(spadapt("predict", "own.spadapt", "today.csv", "--at", "sites.csv"))
    assert predicted["site"].tolist() == truth["station"].tolist()
    values = truth[VALUE].to_numpy()
    assert np.std(predicted["mean"] - values) < 0.6 * np.std(truth["forecast"] - values)
    assert ((predicted["lower"] < values) & (values < predicted["upper"])).mean() > 0.8


def test_new_sites_need_the_features(here, spadapt):
    pd.read_csv("truth.csv").drop(columns="elevation").to_csv("flat.csv", index=False)
    result = spadapt("predict", "own.spadapt", "today.csv", "--at", "flat.csv", status=1)
    assert "flat.csv: there is no column 'elevation'" in result.stderr


def test_known_stations_need_no_places_or_features(here, spadapt):
    pd.read_csv("today.csv").drop(columns=["lon", "lat", "elevation"]).to_csv("bare.csv")
    full, bare = (spadapt("predict", "own.spadapt", name) for name in ("today.csv", "bare.csv"))
    assert full.stdout == bare.stdout


def test_cells_without_a_baseline_stay_empty_with_a_warning(here, spadapt):
    pd.read_csv("today.csv")[1:].to_csv("short.csv", index=False)
    result = spadapt("predict", "own.spadapt", "short.csv")
    assert "1 cell left empty" in result.stderr
    assert table(result)["mean"].isna().sum() == 1


def test_every_format_holds_the_same_grid(here, spadapt):
    command = ["predict", "trend.spadapt", "today.csv", "--grid", 6, "--when", "2024-02-18..", "-o"]
    spadapt(*command, "out.nc", "--plot", "map.png")
    spadapt(*command, "out.parquet")
    spadapt(*command, "out.csv.gz")
    grid, exact = xr.load_dataset("out.nc"), pd.read_parquet("out.parquet")
    assert (grid.sizes["time"], grid.sizes["lon"], grid["mean"].units) == (2, 6, "°C")
    assert np.ptp(grid["lon"].values) < 10  # not the long way round the globe
    np.testing.assert_allclose(
        grid["std"].transpose("time", "lon", "lat").values.ravel(), exact["std"]
    )
    np.testing.assert_allclose(pd.read_csv("out.csv.gz")["upper"], exact["upper"], atol=1e-3)
    assert (here / "map.png").read_bytes().startswith(b"\x89PNG")


def test_netcdf_output_reads_back_as_input(here, spadapt):
    first = table(spadapt("predict", "trend.spadapt", "today.csv"))
    spadapt("predict", "trend.spadapt", "today.csv", "-o", "filled.nc")
    again = table(spadapt("predict", "trend.spadapt", "filled.nc", "--value", "observed"))
    pd.testing.assert_frame_equal(first, again)


def test_evaluate_prints_scores_and_writes_one_page(here, network, spadapt):
    network.to_csv("all.csv", index=False)
    result = spadapt("evaluate", "all.csv", "--value", "tmax", "--report", "page.html")
    rows = re.findall(r"(new sites|gaps) +(\w+) +([\d.]+)", result.stdout)
    rmse = {(where, method): float(score) for where, method, score in rows}
    assert len(rmse) == 6
    assert rmse["gaps", "adapter"] < rmse["gaps", "kriging"] < rmse["gaps", "baseline"]
    page = (here / "page.html").read_text("utf-8")
    assert page.count('src="data:image/png') == page.count("src=") >= 4
    assert "<td>&lt;b&gt;" in page
    assert "<td><b>" not in page
    assert "href" not in page


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit train.csv", "could hold the readings; name one with --value"),
        ("fit train.csv --value tmax -o train.csv", "also an input"),
        ("predict own.spadapt today.csv --grid", "'forecast', 'elevation' at every target"),
        ("predict trend.spadapt today.csv -o out.xlsx", "end its name in .csv or"),
        (
            "predict trend.spadapt today.csv --when 2030",
            "holds no step; the file runs from 2024-02-10",
        ),
        ("predict trend.spadapt today.csv --when 02/12/2024", "is not a time"),
        ("predict trend.spadapt today.csv --grid 100000", "the limit is"),
        ("predict trend.spadapt today.csv --baseline forecast", "must match"),
        ("predict trend.spadapt today.csv --at train.csv", "none of the targets' times"),
        ("predict today.csv today.csv", "today.csv"),
        ("evaluate truth.csv --value tmax", "found 4 sites .* needs 8"),
    ],
)
def test_refusals_are_one_line(here, spadapt, command, message):
    result = spadapt(*command.split(), status=1)
    assert re.match(f"Error: .*{message}", result.stderr.splitlines()[-1])
    assert not result.stdout


def test_a_model_from_python_or_from_the_future_is_refused(here, spadapt):
    adapter = SpatialAdapter.load("trend.spadapt")
    adapter.metadata_["cli.format"] += 1
    adapter.save("future.spadapt")
    adapter.metadata_.clear()
    adapter.save("python.spadapt")
    assert "upgrade" in spadapt("predict", "future.spadapt", "today.csv", status=1).stderr
    assert "from Python" in spadapt("predict", "python.spadapt", "today.csv", status=1).stderr
