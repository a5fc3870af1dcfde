"""With `skip_bad`, a fault costs the readings that it touches, and is listed."""

import numpy as np
import pytest

from spadapt import SpadaptWarning, read

ROW = "S3,2024-05-01 02:00:00,10.75,50.25,23.0"  # line 21
FAULTS = {
    "a word": ROW.replace("23.0", "ERR"),
    "a bound": ROW.replace("23.0", ">20"),
    "no limit": ROW.replace("23.0", "<LOD"),
    "infinity": ROW.replace("23.0", "inf"),
    "no date": ROW.replace("05-01", "05-41"),
    "no time": "S3,,10.75,50.25,23.0",
    "no label": ROW.replace("S3", ""),
    "no longitude": ROW.replace("10.75", "1075"),
    "a new station without a place": "S9,2024-05-01 02:00:00,,,23.0",
    "two readings": f"{ROW}\n{ROW.replace('23.0', '24.0')}",
    "two lines in one": f"{ROW},{ROW}",
    "an open quote": ROW.replace("23.0", '"23.0'),
}


@pytest.fixture
def faulty(network, tmp_path):
    def write(old, new):
        text = network.to_csv(index=False)
        assert old in text
        (path := tmp_path / "in.csv").write_text(text.replace(old, new))
        return path

    return write


@pytest.mark.parametrize("fault", FAULTS)
def test_one_reading_is_lost_and_its_line_is_named(faulty, network, fault):
    path = faulty(ROW, FAULTS[fault])
    with pytest.raises(ValueError, match="line 21"):
        read(path, value="v")
    with pytest.warns(SpadaptWarning, match=r"skipped \d (cell|row).*\b21\b") as caught:
        panel = read(path, value="v", skip_bad=True)
    assert len(caught) == 1
    np.testing.assert_array_equal(panel.values.ravel(), network.v.mask(network.index == 19))
    assert "skip_bad" not in panel.origin.options


def test_every_row_of_a_bad_time_is_listed(faulty):
    with pytest.warns(SpadaptWarning, match=r"8 rows \(18, 19, 20, 21, 22, 23, 24, 25\)"):
        panel = read(faulty("05-01 02:", "05-41 02:"), value="v", skip_bad=True)
    assert np.isnan(panel.values).sum(1).tolist() == [0, 0, 8] + [0] * 9


def test_a_station_that_the_site_table_lacks_is_skipped(network, tmp_path):
    network[["station", "lon", "lat"]][:7].to_csv(tmp_path / "sites.csv", index=False)
    network[["station", "time", "v"]].to_csv(tmp_path / "in.csv", index=False)
    with pytest.warns(SpadaptWarning, match="skipped 12 rows.*does not list 'S7'"):
        panel = read(tmp_path / "in.csv", site_table=tmp_path / "sites.csv", skip_bad=True)
    assert panel.n_sites == 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(".0\n", ".0 K\n", "not a number"), ("2024-05-01 02", "05/01/2024 02", "reads two ways")],
)
def test_a_table_that_is_misread_is_still_refused(faulty, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(faulty(old, new), value="v", skip_bad=True)
