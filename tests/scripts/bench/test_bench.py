import json
from contextlib import nullcontext

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial import KDTree

from spadapt.scripts.bench import cases, fields, ours, rivals, worker
from spadapt.scripts.bench.__main__ import CASES, main
from spadapt.scripts.bench.journal import Journal
from spadapt.scripts.bench.launch import Launcher


@pytest.mark.parametrize("n_sites", [1000, 3500])
def test_both_simulators_have_the_stated_variogram(n_sites):
    values, coords = fields.scattered_field(12, n_sites)
    first, second = KDTree(coords).query_pairs(0.04, output_type="ndarray").T
    distance = np.linalg.norm(coords[first] - coords[second], axis=1)
    expected = 1 - (1 - fields.NUGGET) * np.exp(-distance / fields.RANGE)
    halved_squares = (values[:, first] - values[:, second]) ** 2 / 2
    assert halved_squares.mean() == pytest.approx(expected.mean(), rel=0.05)


def test_the_worker_returns_outputs_with_its_measurements(tmp_path):
    side = tmp_path / "side.py"
    side.write_text(
        "def double(data, clock):\n    with clock():\n        return {'y': 2 * data['x']}"
    )
    np.savez(tmp_path / "in.npz", x=[1, 2])
    worker.main(str(side), "double", str(tmp_path / "in.npz"), str(tmp_path / "out.npz"))
    with np.load(tmp_path / "out.npz") as out:
        assert out["y"].tolist() == [2, 4]
        assert out["peak_mib"] > 10
        assert {"cpu", "wall"} < set(out)


def test_the_command_compares_both_sides_and_writes_its_page(tmp_path, monkeypatch):
    def in_process(module, seconds):
        def run(_, function, data):
            outputs = getattr(module, function)(data, nullcontext)
            return outputs | {"cpu": seconds, "wall": seconds, "peak_mib": 1.0}

        return run

    smaller = cases._new_sites(known=30, new=10, test_steps=80)
    monkeypatch.setattr(cases, "_new_sites", lambda **_: smaller)
    monkeypatch.setattr(Launcher, "ours", in_process(ours, 1.0))
    monkeypatch.setattr(Launcher, "plain_rival", in_process(rivals, 3.0))
    result = CliRunner().invoke(main, ["prediction", "--threads", "1", "--output", str(tmp_path)])
    assert result.exit_code == 0, result.output
    rows = json.loads((tmp_path / "prediction-1.json").read_text())["rows"]
    assert [row["Speed-up"] for row in rows] == [3, 3, 6]  # with gaps it ran on half of the steps
    for row in rows:
        assert row["RMSE"] == pytest.approx(row["Rival RMSE"], rel=0.1)
    assert "| No gaps | 1.00 | 3.00 | 3.00 |" in (tmp_path / "README.md").read_text()


def test_the_run_with_the_median_time_counts(tmp_path):
    runs = iter([{"wall": 9, "run": 1}, {"wall": 2, "run": 2}, {"wall": 3, "run": 3}])
    launch = Launcher(tmp_path, 1, 3, Journal(tmp_path), tmp_path)
    assert launch.median(lambda: next(runs))["run"] == 3


def test_a_stopped_benchmark_goes_on_only_if_asked(tmp_path, monkeypatch):
    walls = []

    def case(launch):
        """A title"""
        yield {"Work": "All", "Seconds": launch.median(lambda: {"wall": 1 / walls.pop(0)})["wall"]}

    def bench(speeds, *flags):
        walls[:] = speeds
        CliRunner().invoke(main, ["start", "--threads", "1", "--output", str(tmp_path), *flags])
        assert not walls
        record = tmp_path / "start-1.json"
        return record.exists() and json.loads(record.read_text())["rows"][0]["Seconds"]

    monkeypatch.setitem(CASES, "start", case)
    assert not bench([8, 8, 0])  # the third run fails
    assert not bench([1, 2, 0])
    assert bench([4], "--resume") == 0.5
    assert not (tmp_path / ".unfinished").exists()
    monkeypatch.setitem(CASES, "start", None)
    assert (
        CliRunner()
        .invoke(main, ["start", "--threads=1", f"--output={tmp_path}", "--resume"])
        .exit_code
        == 0
    )


def test_dineof_recovers_images_of_low_rank():
    rng = np.random.default_rng(0)
    images = rng.standard_normal((40, 3)) @ rng.standard_normal((3, 600))
    cloudy = fields.cloud_cover((40, 20, 30), rng).reshape(40, -1)
    assert cloudy.mean() == pytest.approx(0.4, abs=1e-3)
    held = ~cloudy & (rng.random(cloudy.shape) < 0.05)
    data = {"values": np.where(cloudy, np.nan, images), "held": held}
    errors = rivals.dineof(data, nullcontext)["mean"] - images
    assert errors[cloudy].std() < 0.05 * images.std()
    assert np.abs(errors[~cloudy]).max() < 1e-12


def test_a_named_benchmark_without_its_data_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SPADAPT_DATA", str(tmp_path))
    result = CliRunner().invoke(main, ["heaton", "--output", str(tmp_path)])
    assert result.exit_code == 1
    assert "set SPADAPT_DATA" in result.output
