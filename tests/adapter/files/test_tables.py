"""Text as people and spreadsheets write it, and the faults that a table can have."""

import re

import numpy as np
import pandas as pd
import pytest

from spadapt import read

pytestmark = pytest.mark.filterwarnings("error")

REWRITES = {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "decimal commas in one column": lambda text: re.sub(
        r"\.(\d+)\n", r",\1\n", text.replace(",", ";")
    ),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "title": lambda text: 'Station data, "by date, 2024\n\n' + text,
    "title as wide as the table": lambda text: "Daily,maxima,of,three,places\n" + text,
    "metadata": lambda text: "sep=,\nDate,2024-03-01\nSite,all\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n\n,,,,\n  \n"),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "trailing commas on data only": lambda text: re.sub(r"(\d)\n", r"\1,\n", text),
    "padding": lambda text: text.replace(",", " , "),
    "comment": lambda text: text + "# checked, twice\n",
    "two files joined": lambda text: text + text,
    "row numbers": lambda text: "".join(f"{k or ''},{row}\n" for k, row in enumerate(text.split())),
    "minus signs": lambda text: text.replace(",-", ",−"),
    "guarded labels": lambda text: text.replace("007", '"=""007"""'),
}


@pytest.mark.parametrize("name", REWRITES)
def test_spellings_of_a_table(text, write, assert_clean, name):
    assert_clean(write(REWRITES[name](text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode(text, write, assert_clean, encoding):
    assert_clean(write(text.encode(encoding)))


def test_a_stray_byte_in_utf8_is_refused_at_its_line(text, write):
    with pytest.raises(ValueError, match="line 18 is not utf-8"):
        read(write((text + text.split("\n", 1)[1]).encode() + b"\xff"))


def test_code_pages(text, write, assert_clean):
    with pytest.warns(UserWarning, match="cp1252.*`encoding`"):
        assert_clean(write(text.encode("cp1252")))
    cyrillic = write(text.replace("Zürich", "Тула").encode("cp1251"))
    assert read(cyrillic, encoding="cp1251").sites[2] == "Тула"


@pytest.mark.parametrize(
    "header",
    [
        "Station,Date,Longitude,Latitude,TMAX",
        " STATION ID , TIME , LON , LAT , tmax ",
        "site,timestamp,lng,lat,tmax (°C)",
        "id,day,x,lat,tmax",
    ],
)
def test_names(text, write, assert_clean, header):
    assert_clean(write(header + text[text.index("\n") :]), value="tmax")


def test_x_and_y_are_planar_unless_told(text, write, assert_clean):
    path = write(text.replace("lon,lat", "x,y"))
    assert not read(path).lonlat
    assert_clean(path, lonlat=True)


def test_unfamiliar_names_can_be_given(text, write, assert_clean):
    path = write("Messwerte\nOrt,Tag,Länge,Breite,Wert" + text[text.index("\n") :])
    with pytest.raises(ValueError, match=r"no coordinates among 'Ort', .*`coords` option"):
        read(path)
    assert_clean(path, site="ort", time="Tag", coords=["Länge", "Breite"], lonlat=True)


def test_an_id_that_counts_rows_is_no_station(table, write):
    path = write(table.drop(columns="station").rename_axis("id").to_csv())
    with pytest.warns(UserWarning, match="'id' differs in every row"):
        assert read(path).values.shape == (3, 3)


def test_units_row_and_footer_are_skipped_aloud(text, write, assert_clean):
    noted = text.replace("\n", "\n,UTC,degrees_east,degrees_north,degC\n", 1) + "Source: us\n"
    with pytest.warns(UserWarning, match=r"skipped 2 line.*: 2, 11"):
        assert_clean(write(noted))


@pytest.mark.parametrize("label", ["=1+1", "<b>", "50%_a", "#12", "1e5", "a, b"])
def test_labels_stay_text(table, write, label):
    path = write(table.replace("007", label).to_csv(index=False))
    assert label in read(path).sites


def test_labels_that_are_all_digits_stay_text(table, write):
    path = write(table.replace({"NA": "07", "Zürich": "7"}).to_csv(index=False))
    assert read(path).sites.tolist() == ["007", "07", "7"]


def test_text_in_a_late_chunk_of_a_long_file(write):
    rows = "".join(f"{step};0,5;0;1,234\n" for step in range(140_000))
    values = read(write(f"t;x;y;v\n{rows}140000;0,5;0;−2,5\n")).values
    assert (values[0, 0], values[-2, 0], values[-1, 0]) == (1.234, 1.234, -2.5)


@pytest.mark.parametrize("cell", ["", "NA", "NaN", " n/a ", "null", "#N/A", "-"])
def test_missing_cells(text, write, assert_clean, cell):
    assert_clean(write(text + f"NA,2024-01-13,17.125,-22.5,{cell}\n"))


@pytest.mark.parametrize("code", ["-9999", "-999.0", "-99.9", "9999", "999.9", "1e20"])
def test_sentinels_are_missing_with_a_warning(text, write, assert_clean, code):
    path = write(text + f"NA,2024-01-13,17.125,-22.5,{code}\n")
    with pytest.warns(UserWarning, match="in 1 cell of 'tmax' is taken as missing"):
        assert_clean(path)
    assert_clean(path, missing=[code])
    assert read(path, missing=["NA"]).values[1, 1] == float(code)


def test_a_plausible_999_9_is_a_reading(table, write):
    pressures = [999.9, 1003, 987, 1020, 1011, 995, 1001, 1016]
    assert read(write(table.assign(tmax=pressures).to_csv())).values[0, 0] == 999.9
    pressures[2] = pressures[5] = 1000
    with pytest.warns(UserWarning, match="kept as a number"):
        read(write(table.assign(tmax=pressures).to_csv()))


@pytest.mark.parametrize(("cell", "separator"), [("1,234", "\t"), ("1.234", ";")])
def test_thousands_or_decimals(write, cell, separator):
    path = write(f"x y v\n1 2 {cell}\n3 4 7\n".replace(" ", separator))
    with pytest.raises(ValueError, match=r"line 2: 'v' is .*`decimal` option"):
        read(path)
    for mark in ".,":
        value = read(path, decimal=mark).values[0, 0]
        assert value == (1.234 if mark in cell else 1234)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("007,2024-01-02,-81.4333,39.35,9", r"'007'.*1.67 on line 4 and 9.0 on line 13"),
        ("B,2024-03-01,,39.35,9", r"site 'B' has no 'lon' \(line 13\)"),
        ("B,2024-03-01,5,139.35,9", r"site 'B' has a latitude beyond"),
        ("B,2024-03-01,-9999,39.35,9", r"line 13: -9999 is no longitude"),
        ("B,2024-03-01,5,39.35,inf", r"line 13 has an infinite 'tmax'"),
        ("B,2024-03-01,5,39.35,warm", r"line 13: 'tmax' is 'warm', which is not a number"),
        (",2024-03-01,5,39.35,9", r"line 13 has no 'station'"),
        ("B,,5,39.35,9", r"line 13: .*needs a time"),
        ("B,2024-03-01,5,39,35,9", r"line 13 has more cells"),
        ('"B,2024-03-01,5,39.35,9', r"line 13 opens a quote"),
    ],
)
def test_faults_are_refused_by_file_and_line(text, write, row, message):
    with pytest.raises(ValueError, match=r"data\.csv: .*" + message):
        read(write(f"A title\n\n{text}\n{row}\n"))


def test_extra_cells_far_down_the_file(text, write):
    with pytest.raises(ValueError, match="line 1011 has more cells"):
        read(write("Title\n" + text + "\n" * 1000 + "B,2024-03-01,5,3,9,3,5,9\n"))


def test_identical_rows_merge(text, write, assert_clean):
    assert_clean(write(text + "007,2024-01-02,-81.4333,39.35,1.670\n"))


def test_ambiguous_columns_are_refused(table, text, write):
    with pytest.raises(ValueError, match=r"'tmax', 'tmin' could hold the readings.*`value`"):
        read(write(table.assign(tmin=0).to_csv()))
    with pytest.raises(ValueError, match="two columns are named 'lat'"):
        read(write(text.replace("tmax", "lat")))
    with pytest.raises(ValueError, match="no column 'rain'; the columns are 'station'"):
        read(write(text), value="rain")


def test_a_panel_too_large_is_refused(write):
    count = np.arange(20_000)
    path = write(pd.DataFrame({"t": count, "x": count, "y": 0, "v": 1}).to_csv(index=False))
    with pytest.raises(ValueError, match=r"400,000,000 cells \(3.2 GB\).*limit is 250,000,000"):
        read(path)
