import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from spadapt import Panel, SpatialAdapter, read

VALUE = "tmax (°C)"
FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"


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
    spiked = network[VALUE].mask(network.index == 19 * 30 + 2, 85.0)
    network.assign(**{VALUE: spiked}).to_csv("all.csv", index=False)
    result = spadapt("evaluate", "all.csv", "--value", "tmax", "--report", "page.html")
    rows = re.findall(
        r"(new sites|short gaps|gaps|blackouts) +([a-z+ ]+?) +([\d.]+)", result.stdout
    )
    rmse = {(where, method): float(score) for where, method, score in rows}
    assert len(rmse) == 16
    assert rmse["gaps", "adapter"] < rmse["gaps", "kriging"] < rmse["gaps", "baseline"]
    page = (here / "page.html").read_text("utf-8")
    assert page.count('src="data:image/png') == page.count("src=") >= 4
    assert "<td>&lt;b&gt;" in page
    assert "<td><b>" not in page
    assert "href" not in page
    assert "Series of a few stations" in page
    assert re.search(r"<td>2024-01-20</td><td>50%_a</td><td>85.0</td>", page)
    assert re.search(r"predicted value.*steps in the gap", result.stdout, re.DOTALL)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit train.csv", "could hold the readings; name one with --value"),
        ("fit train.csv --value tmax -o train.csv", "also an input"),
        ("predict own.spadapt today.csv --grid", "'forecast', 'elevation' at every target"),
        ("predict trend.spadapt today.csv -o out.doc", "end its name in .csv or"),
        (
            "predict trend.spadapt today.csv --when 2030",
            "holds no step; the file runs from 2024-02-10",
        ),
        ("predict trend.spadapt today.csv --when 02/12/2024", "is not a time"),
        ("predict trend.spadapt today.csv --grid 100000", "the limit is"),
        ("predict trend.spadapt today.csv --baseline forecast", "must match"),
        ("predict trend.spadapt today.csv --at train.csv", "none of the targets' times"),
        ("predict today.csv today.csv", "today.csv"),
        ("fill train.csv --value tmax --where station", "--where takes NAME=VALUE"),
        ("fill train.csv --value tmax --step soon", "--step must be like 10min"),
        ("forecast own.spadapt today.csv --when 2024-02-10", "no reading comes before"),
        ("predict trend.spadapt today.csv --grid --raster a=b", "features are none"),
        ("evaluate truth.csv --value tmax", "10 steps are too few to hide any"),
    ],
)
def test_refusals_are_one_line(here, spadapt, command, message):
    result = spadapt(*command.split(), status=1)
    assert re.match(f"Error: .*{message}", result.stderr.splitlines()[-1])
    assert not result.stdout


def test_a_model_of_the_command_works_in_python(here, spadapt):
    spadapt("predict", "trend.spadapt", "today.csv", "-o", "command.parquet")
    prediction = SpatialAdapter.load("trend.spadapt").predict(read("today.csv", value="tmax"))
    np.testing.assert_allclose(pd.read_parquet("command.parquet")["mean"], prediction.mean.ravel())


def test_a_model_from_python_works_in_the_command(here, spadapt):
    train, today = (
        read(name, value="tmax", baseline="forecast") for name in ("train.csv", "today.csv")
    )
    adapter = SpatialAdapter(rank=0, random_state=0).fit(train)
    adapter.save("python.spadapt")
    means = table(spadapt("predict", "python.spadapt", "today.csv"))["mean"]
    np.testing.assert_allclose(means, adapter.predict(today).mean.ravel(), atol=1e-3)
    # One that came from arrays must be told its columns.
    adapter.fit(Panel(train.values, train.coords, baseline=train.baseline, lonlat=True)).save(
        "bare.spadapt"
    )
    command = ["predict", "bare.spadapt", "today.csv", "--value", "tmax"]
    assert "--baseline must match" in spadapt(*command, status=1).stderr
    assert len(table(spadapt(*command, "--baseline", "forecast"))) == len(means)


def test_when_sees_the_other_steps_and_causal_only_the_earlier(here, network, spadapt):
    # Each day's departure lasts, and on one day no station reports.
    slow = network.groupby("station")[VALUE].transform(lambda v: (v - v.mean()).ewm(span=20).mean())
    lasting = network.assign(v=slow)[network["date"] != "2024-02-05"][: 45 * 30].query("lat < -15")
    lasting.to_csv("lasting.csv", index=False)
    lasting[lasting["date"] <= "2024-02-06"].to_csv("so_far.csv", index=False)
    spadapt("fit", "lasting.csv", "--value", "v")

    def day(*arguments):
        rows = table(spadapt("predict", "lasting.spadapt", *arguments))
        return rows[rows["time"] == "2024-02-05"][["mean", "std"]].to_numpy()

    both, earlier = day("lasting.csv"), day("lasting.csv", "--causal")
    np.testing.assert_allclose(day("lasting.csv", "--when", "2024-02-05"), both, atol=1e-3)
    np.testing.assert_allclose(day("so_far.csv", "--causal"), earlier, atol=1e-3)
    assert (both[:, 1] < earlier[:, 1]).all()
    assert both[:, 1].mean() < 0.95 * earlier[:, 1].mean()


def test_quantiles_and_exceedances_are_added_on_request(here, spadapt):
    more = ["--quantile", 0.5, "--quantile", 0.975, "--exceedance", 22]
    rows = table(spadapt("predict", "own.spadapt", "today.csv", *more))
    np.testing.assert_allclose(rows["quantile_0.975"], rows["upper"])
    assert ((rows["exceedance_22"] > 0.5) == (rows["median"] > 22)).all()


def test_forecast_corrects_the_rows_after_the_last_reading(here, spadapt):
    today = pd.read_csv("today.csv")
    coming = today["date"] >= "2024-02-18"
    today.assign(**{VALUE: today[VALUE].mask(coming)}).to_csv("open.csv", index=False)
    result = spadapt("forecast", "own.spadapt", "open.csv")
    assert (
        result.stdout
        == spadapt("forecast", "own.spadapt", "today.csv", "--when", "2024-02-18..").stdout
    )
    history, ahead = (
        read("today.csv", value="tmax", baseline="forecast", features="elevation").select(steps)
        for steps in (slice(8), slice(8, None))
    )
    expected = SpatialAdapter.load("own.spadapt").forecast(history, ahead.replace(values=None))
    np.testing.assert_allclose(table(result)["mean"], expected.mean.ravel(), atol=1e-3)
    assert (
        "last baseline and covariates are held"
        in spadapt("forecast", "own.spadapt", "today.csv").stderr
    )


def test_forecast_without_a_baseline_counts_steps(here, spadapt):
    rows = table(spadapt("forecast", "trend.spadapt", "today.csv", "--steps", 2, "--grid", 3))
    assert rows["time"].unique().tolist() == ["2024-02-20", "2024-02-21"]
    assert rows["mean"].between(10, 35).all()


def test_a_raster_gives_a_grid_its_feature(here, spadapt):
    spadapt("fit", "train.csv", "--value", "tmax", "--feature", "elevation", "-o", "high.spadapt")
    heights = np.repeat([[[0.0, 1000.0, -1]]], 2, axis=1)
    area = {"crs": "EPSG:4326", "transform": rasterio.Affine(4, 0, 174, 0, -5, -11)}
    with rasterio.open(
        "dem.tif", "w", count=1, height=2, width=3, dtype="float64", nodata=-1, **area
    ) as dem:
        dem.write(heights)
    rows = table(
        spadapt(
            "predict", "high.spadapt", "today.csv", "--grid", 8, "--raster", "elevation=dem.tif"
        )
    )
    low, high = rows.groupby(rows["lon"] % 360 > 178)["mean"].mean()
    assert (rows["lon"] % 360).max() < 182
    assert low - high == pytest.approx(6.5, abs=2)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("trend", "trend.spadapt today.csv"),
        ("own", "own.spadapt today.csv --when 2024-03-10"),
        ("grid", "trend.spadapt today.csv --grid 3 --when 2024-03-10T06.."),
    ],
)
def test_a_format_1_model_gives_its_old_output(spadapt, monkeypatch, name, arguments):
    monkeypatch.chdir(FORMAT_1)
    assert spadapt("predict", *arguments.split()).stdout == Path(f"{name}.csv").read_text("utf-8")


def test_a_format_1_model_has_its_trend_in_python():
    panel = read(FORMAT_1 / "today.csv", value="temp", step="none")
    old = pd.read_csv(FORMAT_1 / "trend.csv").query("site != 5")
    mean = SpatialAdapter.load(FORMAT_1 / "trend.spadapt").predict(panel).mean
    np.testing.assert_allclose(mean.ravel(), old["mean"], atol=1e-4)


@pytest.mark.parametrize("command", ["fit", "fill"])
def test_an_extreme_reading_that_is_set_aside_is_named_once(spadapt, network, tmp_path, command):
    readings = network[:600].copy()
    readings.loc[100, VALUE] = 85
    readings.to_csv(tmp_path / "in.csv", index=False)
    output = tmp_path / ("model" if command == "fit" else "out.csv")
    result = spadapt(command, tmp_path / "in.csv", "--value", "tmax", "-o", output)
    assert result.stderr.count("85 at ") == 1
