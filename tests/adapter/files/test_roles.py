"""Which column is what, in tables as agencies publish them."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from spadapt import Panel, read

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "names",
    [
        ("Site ID", "valid", "Site Longitude", "Site Latitude"),
        ("AQS_SITE_ID", "obs_when", "SITE_LONGITUDE", "SITE_LATITUDE"),
        ("locationId", "datetimeUtc", "decimalLongitude", "decimalLatitude"),
        ("STATIONS_ID", "Zeitpunkt", "geoLaenge", "geoBreite"),
    ],
)
def test_unusual_names(network, write, assert_network, names):
    text = network.set_axis([*names, "v"], axis=1).assign(country="DE").to_csv(index=False)
    panel = read(write(text.replace(",", ", ")))
    assert_network(panel)
    assert panel.sites[0] == "S0"


def test_two_pairs_of_coordinates_are_refused(network, write):
    trips = network.rename(columns={"lon": "start_lon", "lat": "start_lat"})
    with pytest.raises(ValueError, match=r"could give the place.*`coords`"):
        read(write(trips.assign(end_lon=1, end_lat=2)), value="v")


def test_a_row_id_gives_way_to_the_next_label(network, write, assert_network):
    table = network.rename(columns={"station": "name"}).assign(id=[f"r{k}" for k in range(96)])
    with pytest.warns(UserWarning, match="'id' differs in every row"):
        assert_network(read(write(table)))
    with pytest.warns(UserWarning, match="'id' differs in every row"):
        assert Panel.from_pandas(table, value="v").sites[0] == "S0"
    with pytest.warns(UserWarning, match=r"only 8.3% of the cells.*`site`"):
        read(write(table), site="id")


SPLITS = {
    "date and clock": lambda t: {"Fecha": t.strftime("%Y-%m-%d"), "Reloj": t.strftime("%H:%M")},
    "compact date and hour": lambda t: {"YYYYMMDD": t.strftime("%Y%m%d"), "HH": t.hour},
    "compact hour": lambda t: {"MESS_DATUM": t.strftime("%Y%m%d%H")},
    "hours from 1 to 24": lambda t: {
        "date": (t - pd.Timedelta("1h")).strftime("%Y-%m-%d"),
        "hour": (t.hour - 1) % 24 + 1,
    },
    "local beside UTC": lambda t: {
        "Date Local": (t - pd.Timedelta("6h")).strftime("%Y-%m-%d"),
        "Time Local": (t - pd.Timedelta("6h")).strftime("%H:%M"),
        "Date GMT": t.strftime("%Y-%m-%d"),
        "Time GMT": t.strftime("%H:%M"),
        "Datum": "WGS84",
        "Date of Last Change": "2024-09-09",
    },
    "day of the year": lambda t: {"YEAR": t.year, "DOY": t.day_of_year, "HR": t.hour},
    "parts in another language": lambda t: {
        "Jahr": t.year,
        "Monat": t.month,
        "Tag": t.day,
        "Stunde": t.hour,
    },
    "dates beside a weak name": lambda t: {"year": t.year, "LOCAL_DATE": t},
}


@pytest.mark.parametrize("name", SPLITS)
def test_times_are_found_by_their_content(network, write, assert_network, name):
    columns = SPLITS[name](pd.DatetimeIndex(network.pop("time")))
    assert_network(read(write(network.assign(**columns)), value="v"))


@pytest.mark.parametrize("unit", ["s", "ms"])
def test_unix_times_are_dates(network, write, assert_network, unit):
    network["timestamp"] = network.pop("time").to_numpy(f"M8[{unit}]").astype(int)
    with pytest.warns(UserWarning, match="seconds since 1970"):
        assert_network(read(write(network)))


def test_time_may_name_several_columns(network, write, assert_network):
    time = pd.DatetimeIndex(network.pop("time"))
    table = network.assign(a=time.year, b=time.month, c=time.day, d=time.strftime("%H%M"))
    assert_network(read(write(table), time="a,b,c,d"))


def test_two_different_times_are_refused(network, write):
    time = network.pop("time")
    table = network.assign(sampled=time, logged=time + pd.to_timedelta(np.arange(96) % 8, "D"))
    with pytest.raises(ValueError, match=r"'sampled', 'logged' could be the time.*`time`"):
        read(write(table))


def test_a_survey_has_one_step_and_its_dates_are_named(network, write):
    survey = network[:8].drop(columns="time").assign(sampled=pd.date_range("2024", periods=8))
    with pytest.warns(UserWarning, match="'sampled' holds dates.*`time`"):
        assert read(write(survey)).values.shape == (1, 8)


@pytest.mark.parametrize(
    "header", ["# lon lat v z", "#lon lat v z", "% lon lat v z", "# lon,lat,v,z"]
)
def test_a_comment_mark_is_no_column(write, header):
    rows = "1 2 15 700\n3 4 16 800\n".replace(" ", "," if "," in header else " ")
    assert read(write(f"{header}\n{rows}"), value="v").values.tolist() == [[15, 16]]


def test_r_row_numbers_have_no_name(write):
    assert read(write('"lon" "lat" "v"\n"1" 1 2 15\n"2" 3 4 16\n')).values.tolist() == [[15, 16]]


@pytest.mark.parametrize("separator", " ,")
def test_a_header_with_too_many_names_is_refused(write, separator):
    text = "lon lat air temp z\n1 2 15 700\n3 4 16 800\n".replace(" ", separator)
    with pytest.raises(ValueError, match="line 1 has 5 names but the rows have 4 cells"):
        read(write(text), value="temp")


def test_an_empty_cell_between_spaces_shifts_nothing(write):
    lines = ["lon lat    v    z", "  1   2 15.5  700", "  3   4       800", "  5   6 17.5  900"]
    np.testing.assert_array_equal(
        read(write("\n".join(lines)), value="v").values, [[15.5, np.nan, 17.5]]
    )
    with pytest.warns(UserWarning, match="1 line.* too few cells.*: 3"):
        read(write("lon lat v z\n1 2 15.5 700\n3 4 800\n5.25 6 17 900\n"), value="v")


def test_a_zipped_product_with_a_station_list_of_fixed_width(
    network, write, tmp_path, assert_network
):
    rows = [
        f"{int(r.station[1]) + 40:>11};{r.time:%Y%m%d%H};{r.v:>6};eor" for r in network.itertuples()
    ]
    with zipfile.ZipFile(tmp_path / "product.zip", "w") as archive:
        archive.writestr("about.txt", "notes")
        archive.writestr("produkt.txt", "\n".join(["STATIONS_ID;MESS_DATUM;TT_TU;eor", *rows]))
    names = ["Bad Lippspringe", "Oberstdorf-Rohrmoos"] * 4
    listed = [
        f"{40 + k:05d} {r.lat:9.4f} {r.lon:9.4f} {names[k]}" for k, r in network[:8].iterrows()
    ]
    header = [
        "Stations_id geoBreite geoLaenge Stationsname",
        "----------- --------- --------- ----",
    ]
    with pytest.warns(UserWarning, match="only 'produkt.txt' is read"):
        panel = read(tmp_path / "product.zip", site_table=write("\n".join(header + listed)))
    assert_network(panel)
    assert panel.sites[0] == "00040"


@pytest.mark.parametrize("unseen", ["S\xa0 1", "S 1\u200b", " S\u202f1"])
def test_labels_that_look_alike_are_one_station(network, write, assert_network, unseen):
    network["station"] = network["station"].str.replace("S", "S ")
    network.loc[9, "station"] = unseen
    assert_network(read(write(network)))
