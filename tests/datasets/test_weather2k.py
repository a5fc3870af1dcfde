import io
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from spadapt.datasets.weather2k import Weather2K


def layout(n_variables=13, n_stations=12, n_steps=30):
    array = np.zeros((n_stations, n_variables, n_steps), dtype=np.float32)
    station = np.arange(n_stations)[:, None]
    array[:, 0], array[:, 1], array[:, 2] = 20 + station, 100 + station, 10 * station
    array[:, 4] = station + np.arange(n_steps) / 64
    return array


def as_npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


CONTENT = as_npy(layout())


@pytest.mark.parametrize(("n_variables", "cadence"), [(13, "3-hourly"), (23, "hourly")])
def test_both_layouts_give_the_last_steps_at_sampled_stations(tmp_path, n_variables, cadence):
    np.save(tmp_path / "data.npy", layout(n_variables))
    dataset = Weather2K(tmp_path / "data.npy", n_steps=10, n_sites=5)
    panel = dataset.load(seed=1)
    station = panel.sites.astype(int)
    assert len(station) == 5
    np.testing.assert_array_equal(panel.values, station + np.arange(20, 30)[:, None] / 64)
    np.testing.assert_array_equal(panel.coords, np.column_stack([100 + station, 20 + station]))
    np.testing.assert_array_equal(panel.site_features[:, 0], 10 * station)
    assert dataset.provenance().title == f"Weather2K {cadence} air temperature"
    assert not dataset.provenance().stand_in


def test_the_file_is_not_read_into_memory(tmp_path):
    np.save(tmp_path / "data.npy", layout(n_steps=20_000))
    tracemalloc.start()
    Weather2K(tmp_path / "data.npy").load(seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "data.npy").stat().st_size / 10


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (as_npy(layout().transpose(2, 0, 1)), r"shape \(30, 12, 13\)"),
        (as_npy(layout().astype(object)), "not a whole .npy array"),
        (CONTENT[:5000], "not a whole .npy array"),
        (b"", "not a whole .npy array"),
    ],
    ids=["transposed", "pickled", "truncated", "empty"],
)
def test_other_files_are_refused(tmp_path, content, cause):
    (tmp_path / "data.npy").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        Weather2K(tmp_path / "data.npy").provenance()


@pytest.fixture
def absent(tmp_path, host):
    host.content = CONTENT
    return Weather2K(tmp_path / "weather2k.npy", f"{host.url}/hub/weather2k.npy")


def test_an_absent_file_is_downloaded_once_with_the_token(absent, host, tmp_path):
    leftover = tmp_path / ".partial-0-weather2k.npy"
    leftover.write_bytes(b"another version")
    assert absent.provenance() == absent.provenance()
    assert absent.path.read_bytes() == CONTENT
    assert not leftover.exists()
    assert host.requests == [(method, None, "Bearer made-up") for method in ("HEAD", "GET")]


def test_another_host_is_not_sent_the_token(absent, host):
    replace(absent, url=f"{host.url}/mirror/weather2k.npy").provenance()
    assert [token for *_, token in host.requests] == [None, None]


def test_a_later_command_resumes_a_cut_download(absent, host):
    host.cut = int(0.95 * len(CONTENT)) // 100 * 100
    with pytest.raises(FileNotFoundError, match="what has arrived is kept"):
        absent.provenance()
    assert not absent.path.exists()
    arrived, host.cut, host.requests = host.cut, None, []
    absent.provenance()
    assert absent.path.read_bytes() == CONTENT
    assert [request[:2] for request in host.requests[1:]] == [("GET", f"bytes={arrived}-")]


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"status": 401}, "401 Unauthorized.*HF_TOKEN"),
        ({"status": 404}, "404 Not Found.*not at that address"),
        ({"status": 503}, "503 Service Unavailable.*later"),
        ({"body": CONTENT[:-500] + bytes(500), "content": CONTENT[:-1] + b"1"}, "is damaged"),
        ({"content": b"<html>Please sign in</html>"}, "not a whole .npy array"),
        ({"content": CONTENT[:5000], "gives_hash": False}, "not a whole .npy array"),
    ],
    ids=["401", "404", "503", "zeroed tail", "login page", "half a file"],
)
def test_a_broken_download_leaves_nothing_and_says_why(absent, host, tmp_path, faults, cause):
    vars(host).update(faults)
    with pytest.raises(FileNotFoundError, match=cause) as refusal:
        absent.provenance()
    for advice in (str(absent.path), "DATA=simulated", "DATA=path/to/stations.csv"):
        assert advice in str(refusal.value)
    assert [file for file in tmp_path.iterdir() if file.suffix != ".lock"] == []
