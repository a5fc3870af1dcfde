import numpy as np
import pandas as pd
import pytest

from spadapt import read


@pytest.fixture
def times_of(write):
    def times(*cells, order=None):
        rows = "".join(f"{cell};0;0;{k}.5\n" for k, cell in enumerate(cells))
        path = write("date;x;y;v\n" + rows)
        return read(path, date_order=order).times

    return times


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y"),
        *("%d-%b-%y", "%m/%d/%y", "%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ"),
    ],
)
def test_date_styles_in_any_row_order(table, write, assert_clean, pattern):
    table["date"] = pd.to_datetime(table["date"]).dt.strftime(pattern)
    assert_clean(write(table.sample(frac=1, random_state=0).to_csv(index=False)))


def test_time_zones_become_utc(table, write, assert_clean):
    instants = pd.to_datetime(table["date"], utc=True)
    zones = ["Asia/Tokyo", "America/Chicago"] * 4
    table["date"] = [
        t.tz_convert(zone).isoformat() for t, zone in zip(instants, zones, strict=True)
    ]
    assert_clean(write(table.to_csv(index=False)))


def test_spreadsheet_day_numbers(table, write, assert_clean):
    serials = {"2024-01-02": "45293", "2024-01-13": "45304", "2024-02-01": "45323"}
    with pytest.warns(UserWarning, match="45293 is 2024-01-02"):
        assert_clean(write(table.replace(serials).to_csv(index=False)))


def test_year_month_and_day_columns(table, write, assert_clean):
    dates = pd.to_datetime(table.pop("date")).dt
    assert_clean(write(table.assign(Year=dates.year, Month=dates.month, Day=dates.day).to_csv()))


@pytest.mark.parametrize(("name", "late", "early"), [("time", "18:00", "6:00"), ("hour", 18, 6)])
def test_date_and_time_of_day_columns(write, name, late, early):
    path = write(f"date,{name},x,y,v\n13/01/2024,{late},0,0,1\n13/01/2024,{early},0,0,2\n")
    panel = read(path)
    assert panel.times.astype("datetime64[h]").astype(str).tolist() == [
        "2024-01-13T06",
        "2024-01-13T18",
    ]
    assert panel.values.ravel().tolist() == [2, 1]


def test_day_and_month_that_cannot_be_told_apart(times_of):
    with pytest.raises(
        ValueError, match=r"line 3.*'01/02/2024'.*`date_order` option to dmy or mdy"
    ):
        times_of("01/01/2024", "01/02/2024")
    assert times_of("01/02/2024", order="dmy")[0] == np.datetime64("2024-02-01")
    assert times_of("01/02/2024", order="mdy")[0] == np.datetime64("2024-01-02")
    assert times_of("01/02/03", order="ymd")[0] == np.datetime64("2001-02-03")


def test_step_numbers_sort_as_numbers(times_of):
    assert times_of("10", "9", "100").tolist() == [9, 10, 100]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2024-01-02", "2024-02-30"], "line 3.*not a date"),
        (["2024-01-02", "2024-13-02"], "line 3.*not a date"),
        (["2024-01-02", "today"], "line 3.*not a date"),
        (["2024-01-02", "March 3"], "line 3.*not a date"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "line 4.*no date in the order dmy"),
        (["2024-01-02T06:00", "2024-01-03T06:00", "2024-01-04T06:00Z"], "line 4.*has a time zone"),
    ],
)
def test_bad_times_are_refused(times_of, cells, message):
    with pytest.raises(ValueError, match=message):
        times_of(*cells)
