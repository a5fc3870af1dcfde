"""From rows as they are published to one reading for each site and step."""

import numpy as np
import pandas as pd
import pytest

from spadapt import read

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("column", "entries"),
    [("Parameter Name", ["pm25", "o3"]), ("units", ["K", "F"]), ("Maat", ["µg/m³", "ppm"])],
)
def test_a_mix_is_refused_even_where_no_rows_clash(network, write, column, entries):
    path = write(network.assign(**{column: np.resize(entries, 96)}))
    with pytest.raises(ValueError, match=f"mixes .*`where={column}={entries[0]}`"):
        read(path)
    assert read(path, where={column: entries[1]}).sites.tolist() == ["S1", "S3", "S5", "S7"]
    assert read(path, where={column: entries}).n_sites == 8


def test_codes_of_one_named_quantity_only_warn(network, write):
    table = network.assign(**{"Parameter Code": np.resize([88101, 88502], 96)})
    with pytest.warns(UserWarning, match="'88101', '88502'; if they are not alike"):
        read(write(table.rename(columns={"v": "Daily PM2.5 Mass"})), value="Daily PM2.5 Mass")
    with pytest.raises(ValueError, match="mixes"):
        read(write(table.rename(columns={"v": "Sample Measurement"})), value="Sample Measurement")


def test_a_column_of_units_gives_the_units(network, write):
    table = network.assign(
        unit=np.resize(["µg/m³", "ug/m3"], 96), wind_unit=np.resize(["a", "b"], 96)
    )
    assert read(write(table)).origin.units == "ug/m3"


def test_sites_on_another_scale_are_named(network, write):
    network["v"] = network["v"] / 20 + 273.15 * (network["station"] == "S2")
    with pytest.warns(UserWarning, match=r"near 275.* 1 site \('S2'\).*units"):
        read(write(network))


def test_repeats_are_refused_chosen_or_averaged(network, write, assert_network):
    both = pd.concat(
        [network.assign(POC=1, v=network["v"] - 1), network.assign(POC=2, v=network["v"] + 1)]
    )
    with pytest.raises(ValueError, match=r"line 2 and .* line 98.*`where=POC=1`.*`repeats=mean`"):
        read(write(both), value="v")
    assert_network(read(write(both), value="v", repeats="mean"))
    assert read(write(both), where="poc=2").values[0, 0] == 1
    with pytest.raises(ValueError, match=r"'POC' is never '3'; .* '1', '2'"):
        read(write(both), where="POC=3")


@pytest.mark.parametrize("seconds", [(-20, 20), (0, 3), (-480, -200)])
def test_stamps_a_little_apart_are_one_step(network, write, assert_network, seconds):
    network["time"] += pd.to_timedelta(np.random.default_rng(0).integers(*seconds, 96), "s")
    with pytest.warns(UserWarning, match="taken as one step: 12 steps of 1h"):
        assert_network(read(write(network)))
    assert read(write(network), step="none").n_steps > 30


def test_the_latest_report_of_each_site_is_one_step(network, write):
    latest = network[:8].assign(
        time=network["time"][8] + pd.to_timedelta(np.arange(8) * 9 - 20, "s")
    )
    with pytest.warns(UserWarning, match="up to 63s apart are taken as one step"):
        assert read(write(latest)).times.tolist() == [network["time"][8]]


def test_one_late_stamp_makes_no_step(network, write, assert_network):
    network.loc[20, "time"] += pd.Timedelta("2s")
    with pytest.warns(UserWarning, match="up to 2s apart"):
        assert_network(read(write(network)))


def test_stamps_far_apart_need_a_step(network, write, assert_network):
    network["time"] += pd.to_timedelta(np.arange(96) % 8 * 7 - 25, "min")
    with pytest.raises(ValueError, match="`step=1h`"):
        read(write(network))
    assert_network(read(write(network), step="1h"))


def test_readings_that_share_no_time_are_refused(network, write):
    network["time"] = pd.date_range("2024", periods=96, freq="37h")
    with pytest.raises(ValueError, match=r"96 different times.*`step`"):
        read(write(network))


def test_days_and_months_hold_their_hours(network, write):
    network["time"] += pd.Timedelta("9h")
    for step in ("1d", "1month"):
        panel = read(write(network), step=step, repeats="mean")
        assert (panel.times.tolist(), panel.values[0, 0]) == ([pd.Timestamp("2024-05-01")], 55)


@pytest.mark.parametrize("frequency", ["10min", "D", "MS", "ME", "YS"])
def test_a_step_without_rows_is_added(network, write, frequency):
    times = pd.date_range("2023-10", periods=12, freq=frequency)
    table = network.assign(time=times.repeat(8)).drop(range(32, 48))
    with pytest.warns(UserWarning, match="added 2 steps"):
        panel = read(write(table))
    np.testing.assert_array_equal(panel.times, times)
    assert np.isnan(panel.values).all(axis=1).nonzero()[0].tolist() == [4, 5]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2023-07", periods=6).append(pd.date_range("2024-07", periods=6)),
        pd.date_range("2024", periods=4 * 24, freq="h").to_series().between_time("8:00", "19:00"),
        pd.bdate_range("2024", periods=20),
    ],
    ids=["winters", "nights", "weekends"],
)
def test_breaks_are_not_added(write, times):
    assert read(write(pd.DataFrame({"time": times, "x": 0, "y": 0, "v": 1}))).n_steps == len(times)


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_of_summer_time(network, write, order):
    utc = pd.date_range("2024-10-26 20:00", periods=12, freq="h")
    local = utc.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    path = write(network.assign(time=local.repeat(8))[::order])
    with pytest.raises(ValueError, match="`timezone` option if summer time ended"):
        read(path)
    panel = read(path, timezone="Europe/Berlin")
    np.testing.assert_array_equal(panel.times, utc)
    np.testing.assert_array_equal(panel.values[:, 0], 10 * np.arange(12))


def test_an_hour_that_the_clocks_skipped_is_refused(network, write):
    path = write(network.assign(time=pd.date_range("2024-03-31", periods=12, freq="h").repeat(8)))
    with pytest.raises(ValueError, match=r"line 18: .* skipped 2024-03-31 02:00"):
        read(path, timezone="Europe/Berlin")


def test_a_small_move_keeps_one_site(network, write):
    early = (network["station"] == "S2") & (network.index < 48)
    network["height"] = 100 + 5 * early
    network.loc[early, "lat"] += 0.001
    with pytest.warns(UserWarning, match="moved a little.*'S2'"):
        panel = read(write(network), features="height")
    assert (panel.n_sites, panel.coords[2, 1], panel.site_features[2, 0]) == (8, 51.5, 100)


def test_a_far_move_makes_two_sites(network, write):
    network.loc[(network["station"] == "S2") & (network.index < 48), "lat"] = 49
    with pytest.warns(UserWarning, match="moved far.*'S2'"):
        panel = read(write(network))
    assert panel.sites[2:4].tolist() == ["S2", "S2 @ 10.5 49"]
    assert panel.coords[2:4, 1].tolist() == [51.5, 49]
    assert np.isnan(panel.values[:, 2]).tolist() == [True] * 6 + [False] * 6


def test_each_place_of_a_mobile_sensor_is_a_site(network, write):
    network["lat"] += np.random.default_rng(0).random(96)
    with pytest.warns(UserWarning, match="8 labels at 96 places"):
        panel = read(write(network))
    assert (panel.values.shape, panel.sites) == ((12, 96), None)


def test_codes_for_missing_and_trace(network, write):
    network["v"] = network["v"].astype(object)
    network.loc[[90, 91], "v"] = ["M", "T"]
    with pytest.warns(UserWarning, match="'M' in 'v' is read as missing|'T' .* a trace") as notes:
        np.testing.assert_array_equal(read(write(network)).values[-1, 2:4], [np.nan, 0])
    assert len(notes) == 2
    assert np.isnan(read(write(network), missing=["M", "T"]).values[-1, 2:4]).all()
    network.loc[[0, 90], "v"] = -3
    with pytest.raises(ValueError, match="line 93: 'v' is 'T', which is not a number"):
        read(write(network))


def test_missing_features_baselines_and_covariates(network, write):
    table = network.assign(height=network["lon"], model=network["v"] + 1, wind=network["v"] / 2)
    table.loc[table["station"] == "S3", "height"] = table.loc[[1, 2], "model"] = np.nan
    table.loc[[40, 41], "wind"] = np.nan
    with pytest.warns(UserWarning, match="'height'|'model'|'wind'") as notes:
        panel = read(write(table), features="height", baseline="model", covariates="wind")
    feature, baseline, covariate = (str(each.message) for each in notes)
    assert feature.endswith("'S3'")
    assert baseline.endswith("2 readings")
    assert "2 cells" in covariate
    assert np.isnan(panel.site_features[:, 0]).nonzero()[0].tolist() == [3]
    assert np.isnan(panel.values).sum() == 2
    np.testing.assert_allclose(panel.covariates[5, :2, 0], [25, 25.5], atol=0.3)


def test_a_feature_that_changes_is_refused(network, write):
    with pytest.raises(ValueError, match=r"two values of 'wind'.*`covariates`"):
        read(write(network.assign(wind=range(96))), features="wind")
