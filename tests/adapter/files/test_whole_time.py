"""Minutes, zones, leads, uneven calendars, and totals and directions over a step."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import read

pytestmark = pytest.mark.filterwarnings("error::spadapt.SpadaptWarning", "ignore:each total")


@pytest.fixture
def sites(network, write):
    return write(network[:8][["station", "lon", "lat"]], "sites.csv")


@pytest.mark.parametrize(
    "names",
    [
        {"YYYY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"},
        {"year": "%Y", "doy": "%j", "hour": "%H", "min": "%M", "sec": "%S"},
        {"date": "%Y-%m-%d", "hour": "%H", "minute": "%M"},
        {"Datum": "%d.%m.%Y", "Stunde": "%H", "Min": "%M"},
        {"date": "%Y%m%d", "hhmm": "%H%M"},
    ],
)
def test_minutes_are_part_of_the_time(network, write, names):
    times = network.pop("time") + pd.Timedelta("20D 50min")
    table = network.assign(**{name: times.dt.strftime(part) for name, part in names.items()})
    np.testing.assert_array_equal(read(write(table), value="v").times, times.unique())


@pytest.mark.parametrize(
    ("name", "zones"),
    [
        ("tz_cd", {"EDT": -4, "CDT": -5}),
        ("Time Zone", {"Europe/Berlin": 2, "Asia/Kolkata": 5.5}),
        ("utc_offset", {"+02:00": 2, "-0330": -3.5}),
        ("GMT offset", {-5: -5, 1: 1}),
        ("zone", {"UTC+1": 1, "CEST": 2}),
    ],
)
def test_a_column_of_zones(network, write, predicted, tmp_path, assert_network, name, zones):
    local = network["time"] + pd.to_timedelta(np.resize(list(zones.values()), 96), "h")
    table = network.assign(time=local, **{name: np.resize(list(zones), 96)})
    with pytest.warns(UserWarning, match=f"converted to UTC from the zones in '{name}'"):
        whole, panel = (read(write(rows), value="v") for rows in (table, table.drop(11)))
    assert_network(whole)
    predicted(panel).write(tmp_path / "out.csv")
    out, source = (
        pd.read_csv(each)[["time", name]] for each in (tmp_path / "out.csv", write(table))
    )
    pd.testing.assert_frame_equal(out, source)
    in_utc = table.assign(time=network["time"]).rename(columns={"time": "time (UTC)"})
    assert_network(read(write(in_utc), value="v"))


def test_zones_settle_the_repeated_hour_and_regions_are_no_zones(network, write, assert_network):
    assert_network(read(write(network.assign(zone=np.resize([1, 2], 96))), value="v"))
    times = pd.date_range("2024-11-03", periods=12, freq="h", tz="US/Central").repeat(8)
    table = network.assign(time=times.tz_localize(None), tz=times.strftime("%Z"))
    with pytest.warns(UserWarning, match="converted to UTC"):
        np.testing.assert_array_equal(read(write(table)).times, times.tz_convert(None).unique())


@pytest.mark.parametrize(
    ("issued", "lead", "entries"),
    [
        ("issue_time", "lead_hours", [3, 24]),
        ("init", "lead (min)", [180, 1440]),
        ("reference_time", "step", ["3h", "1d"]),
        ("runDate", "leadtime", ["0 days 03:00:00", "1 days"]),
    ],
)
def test_the_time_is_issue_plus_lead(
    network, write, predicted, tmp_path, assert_network, issued, lead, entries
):
    parts = [
        network.assign(time=network["time"] - pd.Timedelta(hours, "h"), **{lead: entry})
        for hours, entry in zip([3, 24], entries, strict=True)
    ]
    path = write(pd.concat(parts).rename(columns={"time": issued}))
    with pytest.raises(ValueError, match="leads '3h', '24h'"):
        read(path)
    panels = read(path, lead=lead)
    assert list(panels) == ["3h", "24h"]
    for panel in (*panels.values(), read(path, where={lead: entries[1]})):
        assert_network(panel)
    predicted(panels["24h"]).write(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")[issued][0] == "2024-04-30 00:00:00"


def test_the_hour_of_a_run_belongs_to_its_issue(network, write, assert_network):
    issue = network.pop("time") - pd.Timedelta("6h")
    table = network.assign(issue_date=issue.dt.date, cycle=issue.dt.hour, fhr=6)
    assert_network(read(write(table)))


def test_a_valid_time_is_not_shifted(network, write, assert_network):
    table = network.assign(issued=pd.Timestamp("2024-05-01"), lead_hours=network.index // 8)
    assert_network(read(write(table), value="v"))
    later = network.assign(issued=network["time"] - pd.Timedelta("6h"))
    assert_network(read(write(later), issued="issued"))
    with pytest.warns(UserWarning, match="`issued=time`"):
        assert_network(read(write(network.assign(lead_hours=6)), value="v"))
    assert read(write(network.rename(columns={"v": "lead"}))).n_steps == 12


@pytest.mark.parametrize("n_files", [1, 4])
def test_a_grid_over_issues_and_leads(tmp_path, n_files):
    issues = pd.date_range("2024", periods=4)
    axes = {"init_time": issues, "lead": [1, 2], "lat": [0.0, 1], "lon": [0.0, 1, 2]}
    grid = xr.DataArray(np.arange(48.0).reshape(4, 2, 2, 3), axes, name="t")
    grid["lead"].attrs["units"] = "days"
    for k in range(n_files):
        (grid if n_files == 1 else grid[k]).to_netcdf(tmp_path / f"{k}.nc")
    panel = read(tmp_path, lead="lead")["48h"]
    np.testing.assert_array_equal(panel.times, issues + pd.Timedelta("2D"))
    assert panel.values[:, 0].tolist() == [6, 18, 30, 42]


@pytest.mark.parametrize("layout", ["long", "wide"])
@pytest.mark.parametrize("days", [range(0, 365, 8), range(0, 365, 16), "dekads"])
def test_composites_keep_their_own_dates(network, sites, write, predicted, tmp_path, days, layout):
    if days == "dekads":
        times = pd.date_range("2023", "2024-12-31")
        times = times[times.day.isin([1, 11, 21])]
    else:
        times = pd.DatetimeIndex([f"{y}-01-01" for y in (2023, 2024) for _ in days])
        times += pd.to_timedelta(np.tile(days, 2), "D")
    wide = pd.DataFrame(0.5, times.rename("date"), network["station"][:8])
    wide.iloc[[0, 5, 6, -1]] = np.nan  # clouds
    table = wide.reset_index() if layout == "wide" else wide.melt(ignore_index=False).reset_index()
    panel = read(write(table), site_table=sites)
    np.testing.assert_array_equal(panel.times, times)
    predicted(panel).write(tmp_path / "out.csv")
    assert len(pd.read_csv(tmp_path / "out.csv")) == len(table)


def test_dated_rows_without_readings_stay_and_footers_go(sites, write):
    rows = "5 Jan 2024,1,2\n17 Jan 2024\n2 Feb 2024,3,4\n9 Mar 2024,,\n9 Mar 2024 checked by us\n"
    with pytest.warns(UserWarning, match="skipped 1 line.*: 6"):
        assert read(write(f"date,S0,S1\n{rows}"), site_table=sites).n_steps == 4


def test_sites_visited_in_turn_get_every_step(network, write):
    network["time"] = pd.bdate_range("2024", periods=96 * 3)[::3] + pd.Timedelta("9h")
    with pytest.warns(UserWarning, match="added|only .* have a reading$"):
        panel = read(write(network), step="1d")
    np.testing.assert_array_equal(panel.times, pd.date_range("2024", network["time"].max()))


@pytest.mark.parametrize(("row", "year"), [(95, 2204), (40, 2042), (7, 2023)])
def test_a_mistyped_year_is_named(network, write, row, year):
    network.loc[row, "time"] = network["time"][row].replace(year=year)
    with pytest.warns(UserWarning, match=f"line {row + 2} is dated {year}"):
        read(write(network))


@pytest.mark.parametrize("place", [(0, 0), (50.75, 10.25), (-10.25, 50.75)])
def test_a_misplaced_station_is_named(network, write, place):
    network.loc[network["station"] == "S1", ["lon", "lat"]] = place
    with pytest.warns(UserWarning, match="1 site may be misplaced: 'S1'"):
        read(write(network))


def gauges(first):
    """Two gauges every 15 minutes and two every hour, all with 4 mm an hour for two days."""
    parts = []
    for k, minutes in enumerate([15, 15, 60, 60]):
        step = pd.Timedelta(minutes, "min")
        times = pd.date_range(
            pd.Timestamp("2024") + first * step, periods=2880 // minutes, freq=step
        )
        parts.append(pd.DataFrame({"site": k, "time": times, "x": k, "y": 0, "v": minutes / 15}))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("first", [0, 1], ids=["stamped at the start", "stamped at the end"])
def test_totals_at_different_rates_are_added_up(write, first):
    path = write(gauges(first))
    with pytest.warns(UserWarning, match="every 1h .*'2', '3'.* 15min.*`step=1h` `repeats=sum`"):
        read(path)
    assert read(path, step="1h", repeats="sum").values.tolist() == [[4] * 4] * 48
    days = read(path, step="1d", repeats="sum")
    assert (days.values.tolist(), days.times[0]) == ([[96] * 4] * 2, np.datetime64("2024"))
    assert read(write(gauges(first).assign(v=20.0))).n_steps == 192  # a state, and no total


def test_a_sum_lacks_no_reading_and_counts_none_twice(write):
    table = gauges(1)
    table.loc[5, "v"] = np.nan
    path = write(pd.concat([table.drop(9), table[20:23]]))
    with pytest.warns(UserWarning, match="is a gap: 2 cells|counts once: 3 rows"):
        panel = read(path, step="1h", repeats="sum")
    np.testing.assert_array_equal(panel.values[:7, 0], [4, np.nan, np.nan, 4, 4, 4, 4])


def test_a_log_of_events_lacks_nothing(write):
    seconds = np.sort(np.random.default_rng(0).integers(0, 86_400, 80))
    table = pd.DataFrame({"time": np.datetime64("2024") + seconds.astype("m8[s]"), "x": 0, "y": 0})
    assert read(write(table.assign(v=1)), step="3h", repeats="sum").values.sum() == 80


def test_the_mean_of_directions_goes_round_the_circle(write):
    pairs = [(349, 5), (10, 350), (90, 270), (360, 360), (100, 120)]
    path = write("t,x,y,v\n" + "".join(f"{t},0,0,{v}\n" for t, vs in enumerate(pairs) for v in vs))
    values = read(path, repeats="mean", period=360).values
    np.testing.assert_array_equal(values[:, 0], [357, 0, np.nan, 360, 110])


@pytest.mark.parametrize("code", [990, 361, -1, 888.8])
def test_a_code_is_no_direction(network, write, code):
    network["v"] = (3 * network["v"]).mask(network.index % 9 == 0, code)
    with pytest.warns(UserWarning, match=f"{code} in 11 cells .* missing"):
        assert np.isnan(read(write(network), period=360).values).sum() == 11
    assert not np.isnan(read(write(network.assign(v=range(-40, 536, 6))), period=360).values).any()


def test_a_stamp_may_end_in_the_name_of_its_zone(network, write, assert_network):
    def stamped(hours, name):
        return (network.time + pd.Timedelta(hours=hours)).dt.strftime(f"%Y-%m-%d %H:%M {name}")

    times = stamped(-2.5, "NDT").where(network.index % 2 == 0, stamped(2, "CEST"))
    assert_network(read(write(network.assign(time=times))))
    with pytest.raises(ValueError, match="IST"):  # Irish, Israeli or Indian
        read(write(network.assign(time=stamped(1, "IST"))))


def test_a_plain_mean_of_directions_gets_a_warning(network, write):
    vanes = pd.concat([network.assign(v=350), network.assign(v=20)])
    with pytest.warns(UserWarning, match="period=360"):
        read(write(vanes.rename(columns={"v": "wind_dir"})), repeats="mean")
