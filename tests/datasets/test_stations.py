import numpy as np
import pytest

from spadapt.datasets.stations import Stations
from spadapt.experiments.job import build_job, compose_config
from spadapt.files.columns import Columns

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
