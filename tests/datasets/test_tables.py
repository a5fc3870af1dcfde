"""`make data`, against a local server in the place of GitHub."""

import gzip
import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from spadapt.datasets.tables import networks
from spadapt.datasets.tables.__main__ import main
from spadapt.datasets.tables.catalogue import RECIPES
from spadapt.datasets.tables.recipe import Source

SEOUL = b"""\
station,Date,LDAPS_RHmin,LDAPS_Tmax_lapse,LDAPS_WS,LDAPS_LH,LDAPS_CC2,LDAPS_CC3,lat,lon,DEM,Next_Tmax
1,2013-06-30,58.25568,28.07410,6.81888,69.45180,0.20389,0.16169,37.6046,126.991,212.335,29.1
12,2013-08-31,,,,,,,37.5,127.0,44.7624,30.5
,,19.79,17.62,2.88,-13.6,0,0,37.4562,126.826,12.37,17.4
"""
SEOUL_TABLE = b"""\
station,date,lon,lat,elevation,forecast,humidity,wind,latent_heat,cloud_morning,cloud_afternoon,tmax
s01,2013-07-01,126.991,37.6046,212.335,28.074,58.256,6.819,69.452,0.204,0.162,29.1
s12,2013-09-01,127.0,37.5,44.7624,,,,,,,30.5
"""
SEOUL_PATH = "/me/seoul/abc/data/Bias_correction_ucl.csv"


class Mirror(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.asked.append(self.path)
        body = self.server.files.get(self.path)
        self.send_response(404 if body is None else 200)
        self.send_header("Content-Length", str(len(body or b"")))
        self.send_header("ETag", f'"{"0" * 64}"')  # It looks like a SHA-256, and is none.
        self.end_headers()
        return body or b""

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files, server.asked = {}, []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def make_data(mirror, tmp_path):
    arguments = ["--data", str(tmp_path), "--host", f"http://127.0.0.1:{mirror.server_port}"]
    return lambda *names: CliRunner().invoke(main, [*arguments, *names], catch_exceptions=False)


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def unpacked(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@pytest.fixture
def seoul(mirror, monkeypatch, tmp_path):
    """The recipe of Seoul, pinned to three rows. Gives the path of its table."""
    source = Source("me/seoul", "abc", {"data/Bias_correction_ucl.csv": sha256(SEOUL)})
    recipe = replace(RECIPES["seoul_tmax"], sources=(source,), checksum=sha256(SEOUL_TABLE))
    monkeypatch.setitem(RECIPES, "seoul_tmax", recipe)
    mirror.files[SEOUL_PATH] = SEOUL
    return tmp_path / "stations" / "seoul_tmax.csv.gz"


def test_a_table_is_built_once_and_credited_each_time(make_data, mirror, seoul):
    for verdict in ("Built", "There already"):
        mirror.asked.clear()
        result = make_data("seoul_tmax")
        assert (result.exit_code, unpacked(seoul)) == (0, SEOUL_TABLE)
        for words in (verdict, "Credit: Cho, Yoo, Im and Cha", "Licence: MIT"):
            assert words in result.output
    assert mirror.asked == []


def test_a_changed_source_is_refused_and_not_kept(make_data, mirror, seoul, tmp_path):
    mirror.files[SEOUL_PATH] = SEOUL.replace(b"29.1", b"29.2")
    result = make_data("seoul_tmax")
    assert result.exit_code == 1
    assert "is not the pinned file" in result.output
    assert {file.suffix for file in tmp_path.rglob("*.*")} <= {".lock"}


def test_a_source_saved_by_hand_is_checked_and_needs_no_host(make_data, mirror, seoul, tmp_path):
    saved = tmp_path / "raw" / "seoul_tmax" / "Bias_correction_ucl.csv"
    saved.parent.mkdir(parents=True)
    saved.write_bytes(SEOUL[:-10])
    assert f"{saved} is not the pinned file" in make_data("seoul_tmax").output
    saved.write_bytes(SEOUL)
    assert (make_data("seoul_tmax").exit_code, mirror.asked) == (0, [])


def test_one_failure_does_not_stop_the_other_tables(make_data, seoul):
    result = make_data("meuse", "seoul_tmax")
    assert (result.exit_code, seoul.exists()) == (1, True)
    assert "404 Not Found" in result.output
    assert "Not built: meuse\n" in result.output


def test_a_table_that_is_not_ours_never_passes_for_it(make_data, seoul, monkeypatch):
    monkeypatch.setitem(RECIPES, "seoul_tmax", replace(RECIPES["seoul_tmax"], checksum="other"))
    assert "another hash than ours" in make_data("seoul_tmax").output
    assert not seoul.exists()
    seoul.write_bytes(gzip.compress(b"mine"))
    assert "another table than ours" in make_data("seoul_tmax").output
    assert unpacked(seoul) == b"mine"


def test_ozone_readings_meet_the_forecast_of_their_station_and_hour(tmp_path):
    rdata = pytest.importorskip("rdata")
    observed = {"Time": [3600.0, 0, 0, 7200], "ID": list("ABAA"), "Value": [1.23456, np.nan, 3, 4]}
    modelled = {"Time": [0.0, 0, 0, 3600], "Point": list("ABAA"), "Value": [5.0, 6, 7, 8]}
    observed |= {"Lon": 13.123456, "Lat": 46.0}
    modelled |= {"Var": ["c_O3", "c_O3", "c_NO2", "c_O3"]}
    for file, name, columns in (("obs", "obs.o3", observed), ("mod", "mod.data", modelled)):
        table = pd.DataFrame(columns)
        table = table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "category"))
        rdata.write_rda(tmp_path / f"{file}_data.rda", {name: table})
    assert networks.friuli_ozone(tmp_path).to_csv(index=False).splitlines() == [
        "station,date,lon,lat,forecast,ozone",
        "A,1970-01-01 00:00:00,13.12346,46.0,5.0,3.0",
        "B,1970-01-01 00:00:00,13.12346,46.0,6.0,",
        "A,1970-01-01 01:00:00,13.12346,46.0,8.0,1.235",
    ]


def test_every_pin_is_a_whole_hash():
    for recipe in RECIPES.values():
        assert {len(source.commit) for source in recipe.sources} == {40}
        files = [checksum for source in recipe.sources for checksum in source.files.values()]
        assert {len(bytes.fromhex(each)) for each in (recipe.checksum, *files)} == {32}


def test_the_pinned_hashes_are_those_of_our_tables(real_data):
    present = [recipe for recipe in RECIPES.values() if (real_data / recipe.path).exists()]
    assert present
    for recipe in present:
        assert sha256(unpacked(real_data / recipe.path)) == recipe.checksum


def serve_copies(recipe, real_data, mirror):
    """The recipe's sources, cut to the files of which the data folder has a copy."""
    folder = real_data / ("kaust" if recipe.raw == "2a_8" else f"raw/{recipe.raw}")
    for source in recipe.sources:
        copies = {path: folder / path.rpartition("/")[2] for path in source.files}
        copies = {path: copy for path, copy in copies.items() if copy.exists()}
        for path, copy in copies.items():
            mirror.files[f"/{source.repository}/{source.commit}/{path}"] = copy.read_bytes()
        yield replace(source, files={path: source.files[path] for path in copies})


@pytest.mark.slow
@pytest.mark.parametrize("raw", dict.fromkeys(recipe.raw for recipe in RECIPES.values()))
def test_the_built_tables_equal_ours(raw, real_data, mirror, make_data, tmp_path, monkeypatch):
    pytest.importorskip("rdata")
    for name, recipe in [item for item in RECIPES.items() if item[1].raw == raw]:
        sources = tuple(serve_copies(recipe, real_data, mirror))
        if not all(source.files for source in sources):
            pytest.skip("the data folder has no copy of its sources")
        if name == "china_t2m":  # There may be copies of only some stations.
            kept = (
                b"station",
                *(path.rpartition("/")[2][:6].encode() for path in sources[0].files),
            )
            lines = unpacked(real_data / recipe.path).splitlines(True)
            ours = b"".join(line for line in lines if line.startswith(kept))
            fewer = replace(recipe, sources=sources, checksum=sha256(ours))
            monkeypatch.setitem(RECIPES, name, fewer)
        result = make_data(name)
        assert result.exit_code == 0, result.output
        assert sha256(unpacked(tmp_path / recipe.path)) == RECIPES[name].checksum
