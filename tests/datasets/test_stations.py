import gzip
import re
import shlex

import numpy as np
import pytest

from spadapt.datasets.stations import Stations
from spadapt.experiments.job import build_job, compose_config
from spadapt.files.columns import Columns
from spadapt.warning import SpadaptWarning

TABLE = """station,date,lon,lat,height,tmax (°C)
a,2020-01-01,10,50,100,1.5
b,2020-01-01,11,51,200,2.5
a,2020-01-02,10,50,100,3.5
"""


def test_a_table_becomes_a_labelled_stand_in_and_an_edit_is_noticed(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text(TABLE, encoding="utf-8")
    stations = Stations(path, Columns(features=["height"]))
    before, panel = stations.provenance(), stations.load(seed=1)
    assert (before.title, before.units, before.stand_in) == ("mine.csv", "°C", True)
    np.testing.assert_array_equal(panel.values, [[1.5, 2.5], [3.5, np.nan]])
    np.testing.assert_array_equal(panel.site_features, [[100], [200]])

    path.write_text(TABLE.replace("3.5", "4.5"), encoding="utf-8")
    assert stations.provenance().checksum != before.checksum
    assert stations.load(seed=1).values[1, 0] == 4.5


def test_an_absent_table_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no station table at .*absent\.csv"):
        Stations(tmp_path / "absent.csv").provenance()


def test_noaa_has_136_stations_in_its_last_1000_days(real_data):
    panel = Stations(real_data / "stations" / "noaa_tmax.csv.gz").load(seed=1)
    assert panel.values.shape == (1000, 136)
    assert panel.times[-1] == np.datetime64("1993-12-31")


def test_china_has_the_shape_of_weather2k_and_is_labelled_a_stand_in(real_data):
    china = build_job(compose_config(["experiment=weather2k_holdout", "dataset=china"])).dataset
    assert china.provenance().stand_in
    panel = china.load(seed=1)
    assert panel.values.shape == (880, 187)
    assert panel.site_features.shape == (187, 1)
    assert panel.site_features.max() > 3000  # metres, on the Tibetan plateau


def configured(path, *overrides):
    config = compose_config(["dataset=stations", f"dataset.path='{path}'", *overrides])
    return build_job(config).dataset


PLAIN = "station,date,lon,lat,v\na,2020-01-01,10,50,1\nb,2020-01-01,11,51,2\n"


@pytest.mark.parametrize(
    ("table", "advice", "value"),
    [
        (TABLE.replace(",100,3.5", ",101,3.5"), "dataset.columns.value=...", "height"),
        (PLAIN.replace("lon,lat", "p,q"), "'dataset.columns.coords=[...]'", "p,q"),
        (PLAIN.replace(",11,", ",1100,"), "dataset.columns.lonlat=false", ""),
        (PLAIN.replace("2020-01-01", "01/02/2020"), "+dataset.options.date_order=...", "dmy"),
        (PLAIN + "a,2020-01-01,10,50,3\n", "+dataset.options.repeats=mean", ""),
    ],
    ids=["value", "coords", "planar", "date_order", "repeats"],
)
def test_an_error_names_the_override_that_mends_it(tmp_path, table, advice, value):
    path = tmp_path / "mine.csv"
    path.write_text(table, "utf-8")
    with pytest.raises(ValueError, match=re.escape(advice)):
        configured(path).load(seed=1)
    assert configured(path, *shlex.split(advice.replace("...", value))).load(seed=1).n_sites == 2


def test_a_condition_is_quoted_for_the_shell_and_for_hydra(tmp_path):
    path = tmp_path / "mine.csv"
    rows = [
        f"{s},2020-01-01,{x},50,{p},{x + len(p)}"
        for s, x in (("a", 1), ("b", 2))
        for p in ("no2", "pm25")
    ]
    path.write_text("\n".join(["station,date,lon,lat,parameter,value", *rows]))
    with pytest.raises(ValueError, match="where") as refusal:
        configured(path).load(seed=1)
    advice = re.search(r'"\+dataset[^"]+"', str(refusal.value))[0]
    assert configured(path, *shlex.split(advice)).load(seed=1).values.tolist() == [[4, 5]]


def test_a_warning_names_its_key_and_an_unknown_option_is_refused(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text(PLAIN + "a,2020-01-02,10,50,-9999\nb,2020-01-02,11,51,3\n")
    with pytest.warns(SpadaptWarning, match=r"\+dataset\.options\.missing="):
        configured(path).load(seed=1)
    with pytest.raises(ValueError, match=r"options\.stpe is none of"):
        configured(path, "+dataset.options.stpe=1h")


def test_a_table_is_the_same_data_however_it_was_packed(tmp_path):
    for level in (1, 9):
        (tmp_path / f"{level}.csv.gz").write_bytes(
            gzip.compress(PLAIN.encode(), level, mtime=level)
        )
    assert len({Stations(path).provenance().checksum for path in tmp_path.iterdir()}) == 1
