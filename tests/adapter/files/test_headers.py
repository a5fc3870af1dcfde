"""Headers as loggers write them."""

import pandas as pd
import pytest

from spadapt import read

pytestmark = pytest.mark.filterwarnings("error::spadapt.SpadaptWarning", "ignore:skipped")


@pytest.fixture
def sites(network, write):
    return write(network[:8][["station", "lon", "lat"]], "sites.csv")


@pytest.mark.parametrize(
    "further",
    [
        ["TS,RN,V" + ",degC" * 8, ",,Min" + ",Avg" * 8],
        ["height,," + ",2" * 8, "unit,,mm" + ",[°C]" * 8, "serial,," + ",1042" * 8],
    ],
)
def test_rows_under_the_names(network, sites, write, assert_network, further):
    wide = network.pivot(index="time", columns="station", values="v")
    wide.insert(0, "RECORD", range(700, 712))
    wide.insert(1, "other", 12.5)
    names, rows = wide.to_csv().split("\n", 1)
    further = [row.replace(",V,", ",hPa,") for row in further]
    panel = read(write("\n".join(["TOA5,logger,1", names, *further, rows])), site_table=sites)
    assert_network(panel)
    assert panel.origin.units in ("degC", "°C")


def test_unused_columns_may_share_a_name(network, write, predicted, tmp_path, assert_network):
    text = network.assign(a="x", b=1, c=2).to_csv(index=False).replace("a,b,c", "note,note,note")
    assert_network(panel := read(write(text), value="v"))
    for suffix in ("csv", "parquet", "xlsx", "gpkg"):
        predicted(panel).write(tmp_path / f"out.{suffix}")
    assert ",v,note,note,note,observed" in (tmp_path / "out.csv").read_text()
    with pytest.raises(ValueError, match="two columns are named 'note'"):
        read(write(text), value="note")
    assert read(write(text), value="note [column 8]").values.max() == 2


def test_notes_in_a_column_without_a_name(network, write, predicted, tmp_path, assert_network):
    text = network.assign(**{"": ["", "cleaned, 2 pm", "", "7"] * 24}).to_csv(index=False)
    assert_network(panel := read(write(text), value="v"))
    predicted(panel).write(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").iloc[1, 5] == "cleaned, 2 pm"
    with pytest.raises(ValueError, match="line 98 has more cells"):
        read(write(text + "S0,2024-05-02,10,50,1,5,\n"))


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("title", ["", "Logger 7\n\n"])
def test_no_header(network, write, assert_network, separator, title):
    text = network.to_csv(index=False, header=False, sep=separator, date_format="%Y-%m-%dT%H:%M")
    with pytest.raises(ValueError, match=r"no header.* 5 columns .*`columns` option"):
        read(write(title + text))
    assert_network(read(write(title + text), columns="station,time,lon,lat,v"))
    with pytest.raises(ValueError, match=r"4 names are given .* rows have 5"):
        read(write(title + text), columns=["time", "lon", "lat", "v"])


def test_names_serve_many_files_and_yield_to_a_header(network, sites, write, assert_network):
    paths = [
        write(rows[["time", "v"]].to_csv(index=False, header=False), f"{station}.dat")
        for station, rows in network.groupby("station")
    ]
    assert_network(read(paths, columns="time,v", site_table=sites))
    assert_network(read(write(network.iloc[:, ::-1]), columns="station,time,lon,lat,v"))


def test_a_column_of_stations_is_known_by_its_entries(network, write, assert_network):
    network["station"] = network["station"].str[1].astype(int) + 100
    sites = write(network[:8][["station", "lon", "lat"]], "sites.csv")
    table = network.drop(columns=["lon", "lat"]).rename(columns={"station": "poste"})
    assert_network(read(write(table.assign(id=range(96))), site_table=sites, value="v"))
    with pytest.raises(ValueError, match=r"neither among the columns.*`site` option"):
        read(write(table.assign(poste=table["poste"] + 50)), site_table=sites, value="v")


def test_a_row_of_formats_under_the_names(network, write, assert_network):
    names, rows = network.to_csv(index=False, sep="\t").split("\n", 1)
    assert_network(read(write(f"# notes\n{names}\n15s\t20d\t14n\t14n\t14n\n{rows}")))


def test_a_file_that_ends_in_the_middle_of_a_row_is_named(network, write):
    with pytest.warns(UserWarning, match="was it cut off"):
        read(write(network.to_csv(index=False)[:-7]))


def test_two_rows_of_names_as_pandas_writes_them(network, sites, write, assert_network):
    wide = network.pivot(index="time", columns="station", values=["v"])
    assert_network(read(write(wide.to_csv()), site_table=sites))
