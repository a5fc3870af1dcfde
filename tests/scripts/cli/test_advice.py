"""Following a refusal's advice gives the right number, and is never what was just tried."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt.scripts.cli import commands

TIMES = pd.date_range("2024-05-01", periods=12, freq="h")
SITE, HOUR = np.tile(np.arange(6), 12), np.arange(12).repeat(6)
ROWS = pd.DataFrame(
    {"station": SITE + 101, "time": TIMES[HOUR], "lon": 10 + SITE / 4, "lat": 50 + SITE % 3 / 4}
).assign(v=10.0 + HOUR)
BARE = ROWS.drop(columns=["lon", "lat"])
SUMMER = pd.date_range("2024-10-26 22:00", periods=12, freq="h", tz="Europe/Berlin")
GRID = xr.Dataset({"v": (("time", "lat", "lon"), np.full((12, 2, 3), 10.0))})
GRID = GRID.assign_coords(time=TIMES, lat=[0.0, 1], lon=[0.0, 1, 2])
QUARTERS = [ROWS.assign(time=ROWS.time - k * pd.Timedelta("15min"), v=k + 1.0) for k in range(4)]


def twice(first, second):
    return pd.concat([ROWS.assign(**first), ROWS.assign(**second)])


# The content, the options tried, what a user fills in for a bare flag, and the first reading.
CASES = {
    "two values": (ROWS.assign(w=3), "", {"--value": "v"}, {10}),
    "no places": (BARE, "", {"--site-table": "sites.csv", "--coords": None}, {10}),
    "odd places": (
        ROWS.rename(columns={"lon": "a", "lat": "b"}),
        "",
        {"--coords": "a,b", "--site-table": "sites.csv --value v"},
        {10},
    ),
    "metres": (ROWS.assign(lon=ROWS.lon * 1e4, lat=ROWS.lat * 1e4), "", {"--planar": ""}, {10}),
    "two times": (
        ROWS.rename(columns={"time": "a"}).assign(b=TIMES[(HOUR + SITE) % 12]),
        "",
        {"--time": "a"},
        {10},
    ),
    "day or month": (
        ROWS.assign(time=ROWS.time.dt.strftime("%d/%m/%Y %H:%M")),
        "",
        {"--date-order": "dmy"},
        {10},
    ),
    "thousands": (ROWS.assign(v="10,000", lon=SITE, lat=SITE % 3), "", {"--decimal": ","}, {10}),
    "a word": (ROWS.assign(v=ROWS.v.mask(HOUR == 3, "off")), "", {"--missing": "off"}, {10}),
    "censored": (
        ROWS.assign(v=ROWS.v.mask(HOUR == 3, "<LOD")),
        "",
        {"--detection-limit": "1"},
        {10},
    ),
    "no header": (ROWS.to_csv(header=False, index=False), "", {"--columns": ",".join(ROWS)}, {10}),
    "two quantities": (twice({"parameter": "a"}, {"parameter": "b", "v": 40}), "", {}, {10}),
    "two sensors": (twice({"poc": 1}, {"poc": 2, "v": 12}), "--value v", {}, {10, 11}),
    "a corrected row": (twice({"qc": 9, "v": 40}, {"qc": 0}), "", {"--flag": "qc=0"}, {10}),
    "two vanes": (twice({"v": 350}, {"v": 30}), "", {}, {10}),
    "rain": (pd.concat(QUARTERS).rename(columns={"v": "rain"}), "--step 1h", {}, {10}),
    "summer time": (
        ROWS.assign(time=SUMMER.tz_localize(None)[HOUR]),
        "",
        {"--timezone": "Europe/Berlin"},
        {10},
    ),
    "scattered stamps": (
        ROWS.assign(time=ROWS.time + pd.to_timedelta(SITE * 9 - 25, "min")),
        "",
        {},
        {10},
    ),
    "visits": (ROWS.assign(time=pd.date_range("2024", periods=72, freq="37h")), "", {}, {10}),
    "a survey": (
        ROWS[:12].assign(
            station=range(12), lon=range(12), time=TIMES + pd.to_timedelta(np.arange(12) ** 2, "D")
        ),
        "",
        {},
        {10},
    ),
    "leads": (twice({"lead_hours": 0}, {"lead_hours": 1, "v": ROWS.v + 1}), "--value v", {}, {10}),
    "issues": (
        twice({"issued": ROWS.time}, {"issued": ROWS.time - pd.Timedelta("1h"), "v": 0}),
        "",
        {},
        {10},
    ),
    "levels": (GRID.expand_dims(depth=[0, 5]), "", {}, {10}),
    "groups": (xr.DataTree.from_dict({"a": GRID, "b": GRID}), "", {}, {10}),
    "a repeated step": (xr.concat([GRID + 1, GRID - 1], "time"), "", {}, {10}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_of_a_refusal_leads_to_the_right_number(case, spadapt, tmp_path, monkeypatch):
    content, tried, answers, right = CASES[case]
    monkeypatch.chdir(tmp_path)
    ROWS[:6][["station", "lon", "lat"]].to_csv("sites.csv", index=False)
    if isinstance(content, xr.Dataset | xr.DataTree):
        content.to_netcdf("in")
    else:
        (tmp_path / "in").write_text(
            content if isinstance(content, str) else content.to_csv(index=False)
        )
    found = []
    monkeypatch.setattr(
        commands,
        "fit",
        lambda files, options, *_: found.extend(commands.read(files, options).values()),
    )
    refusal = spadapt("fit", "in", *tried.split(), status=1).stderr.strip()
    assert "\n" not in refusal
    advice = re.findall(r"--[a-z-]+(?: (?!or\b|to\b|if\b)[\w=.]+(?: --[a-z-]+ \w+)?)?", refusal)
    complete = {each.split()[0] for each in advice if " " in each}
    followed = 0
    for each in advice:
        assert each.split()[0] not in tried.split()
        if " " not in each and (each in complete or answers[each] is None):
            continue
        found.clear()
        spadapt("fit", "in", *tried.split(), *shlex.split(f"{each} {answers.get(each, '')}"))
        series = found[0].values[:, 0]
        assert series[~np.isnan(series)][0] in right, each
        followed += 1
    assert followed
