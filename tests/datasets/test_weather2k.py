import io
import threading
import tracemalloc
from http.server import BaseHTTPRequestHandler, HTTPServer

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
# By path: the status, the length announced and the bytes sent.
ANSWERS = {
    "/whole": (200, len(CONTENT), CONTENT),
    "/cut-off": (200, len(CONTENT), CONTENT[:5000]),
    "/cut-off-silently": (200, None, CONTENT[:5000]),
    "/login-page": (200, None, b"<html>Please sign in</html>"),
    "/absent": (404, 0, b""),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, length, body = ANSWERS[self.path]
        self.send_response(status)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}"
        httpd.shutdown()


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


def test_an_absent_file_is_downloaded_once(tmp_path, server):
    path, leftover = tmp_path / "weather2k.npy", tmp_path / ".partial-0-weather2k.npy"
    leftover.write_bytes(CONTENT[:100])
    first = Weather2K(path, f"{server}/whole").provenance()
    assert path.read_bytes() == CONTENT
    assert not leftover.exists()
    assert Weather2K(path, f"{server}/absent").provenance() == first


@pytest.mark.parametrize("answer", [path for path in ANSWERS if path != "/whole"])
def test_a_broken_download_leaves_nothing_and_says_what_to_do(tmp_path, server, answer):
    path = tmp_path / "weather2k.npy"
    with pytest.raises(FileNotFoundError) as refusal:
        Weather2K(path, server + answer).provenance()
    for advice in (str(path), "DATA=simulated", "DATA=path/to/stations.csv"):
        assert advice in str(refusal.value)
    assert [file for file in tmp_path.iterdir() if file.suffix != ".lock"] == []
