import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from spadapt import Panel, SpatialAdapter
from spadapt.storage import archive, schema
from spadapt.storage.legacy import format2
from spadapt.storage.parts import OneOf

FIXTURES = Path(__file__).parent / "fixtures"
SAVED = sorted(FIXTURES.glob("format-*/*.spadapt"))


@pytest.fixture(scope="module", params=[True, False], ids=["default", "paper"])
def saved(request, make_field, tmp_path_factory):
    panel = make_field(20, 12, gaps=0.1)[0].replace(sites=np.array([*"abcdefghijkl"], dtype=object))
    adapter = SpatialAdapter(fine_scale=request.param, n_trials=1, random_state=0)
    adapter.fit(panel).calibrate(panel)
    adapter.metadata_.update(units="°C", weights=np.arange(3), nested={"pair": (1, [None])})
    path = tmp_path_factory.mktemp("models") / "model.spadapt"
    adapter.save(path)
    return adapter, panel, path


def test_a_loaded_model_is_the_saved_one(saved):
    adapter, panel, path = saved
    loaded, at = SpatialAdapter.load(path), Panel(None, [[0.5, 0.5]], baseline=10)
    assert loaded.get_params() == adapter.get_params()
    np.testing.assert_equal(loaded.metadata_, adapter.metadata_)
    np.testing.assert_array_equal(loaded.basis_, adapter.basis_)
    np.testing.assert_allclose(
        loaded.predict(panel, at).interval(0.8),
        adapter.predict(panel, at).interval(0.8),
        rtol=1e-12,
    )


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    adapter, _, path = saved
    before = path.read_bytes()

    def disk_full(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="disk full"):
        adapter.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, tmp_path, share):
    content, path = saved[2].read_bytes(), tmp_path / "cut.spadapt"
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"cut\.spadapt is truncated"):
        SpatialAdapter.load(path)


def test_a_newer_format_is_refused(tmp_path):
    manifest = json.dumps({"format_version": archive.FORMAT_VERSION + 1}).encode()
    np.savez(tmp_path / "new.npz", manifest=np.frombuffer(manifest, np.uint8))
    with pytest.raises(ValueError, match="upgrade spadapt"):
        SpatialAdapter.load(tmp_path / "new.npz")


def test_a_pickle_is_never_opened(tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.savez(tmp_path / "pickled.npz", manifest=np.array([Marker()]))
    with pytest.raises(ValueError, match="not a spadapt model"):
        SpatialAdapter.load(tmp_path / "pickled.npz")
    assert not (tmp_path / "ran").exists()


def parts_of(part):
    return {part}.union(*map(parts_of, part.parts.values()))


PARTS = [part for part in parts_of(schema.FILE) if not isinstance(part, OneOf)]


def test_the_schema_leaves_no_field_of_a_part_unsaved():
    for part in PARTS:
        if dataclasses.is_dataclass(part.make):
            assert set(part.keys) == {field.name for field in dataclasses.fields(part.make)}


def test_no_default_of_the_code_stands_in_for_a_saved_weight():
    for key in schema.TILING.keys:
        saved = {other: 1 for other in schema.TILING.keys if other != key}
        with pytest.raises(KeyError, match=key):
            schema.TILING.read(saved, None)


@pytest.mark.parametrize(
    ("name", "tag", "key", "value"),
    [
        ("hourly", "volatility", "wildest", 2.0),
        ("hourly", "volatility", "half_depth", 4.0),
        ("hourly", "volatility", "level_range", 0.5),
        ("hourly", "dynamics", "nudging_onset", 0.1),
        ("hourly", "dynamics", "learned_share", 1.0),
        ("hourly", "dynamics", "least_bias_share", 5.0),
        ("hourly", "dynamics", "fading_power", 0.5),
        ("hourly", "network", "feature_neighbours", 1),
        ("direction", "circle", "widest", 0.3),
        ("paper", "low_rank_model", "knots", {"tuple": [5, 5]}),
    ],
)
@pytest.mark.filterwarnings("ignore::spadapt.SpadaptWarning")
def test_what_format_2_left_to_its_code_now_comes_from_the_reader(
    monkeypatch, name, tag, key, value
):
    def bounds():
        adapter = SpatialAdapter.load(FIXTURES / "format-2" / "every-kind" / f"{name}.spadapt")
        panel, at = (Panel(**adapter.metadata_["panels"][part]) for part in ("panel", "at"))
        return np.hstack([adapter.predict(panel, each).interval()[1] for each in (at, panel)])

    before = bounds()
    monkeypatch.setitem(format2.SUPPLIED[tag], key, value)
    assert np.abs(bounds() - before).max() > 1e-4


def test_the_current_format_has_fixtures():
    assert f"format-{archive.FORMAT_VERSION}" in {path.parent.name for path in SAVED}


@pytest.mark.parametrize("name", ["format-1/timed", "format-2/timed", "format-2/trend"])
def test_a_released_model_with_times_keeps_every_answer(name, tmp_path):
    """One of format 1 takes each step alone, even once it is saved in the current format."""
    SpatialAdapter.load(FIXTURES / f"{name}.spadapt").save(tmp_path / "again")
    adapter = SpatialAdapter.load(tmp_path / "again")
    kept = adapter.metadata_
    panel, ahead = Panel(**kept["panel"]), adapter.forecast(Panel(**kept["panel"]), 3)
    found = {
        "filled": adapter.predict(panel).interval(),
        "forecast": (ahead.mean, ahead.std),
        "sample": adapter.sample(panel, n_samples=2, random_state=0),
        "band": adapter.band(panel),
        "region": adapter.regional_mean(panel).interval(),
    }
    for name, answer in found.items():
        np.testing.assert_allclose(answer, kept[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_released_models_open_and_predict_as_they_did(path):
    """Each fixture holds in its metadata a panel, targets, and the predictions made at the time."""
    adapter = SpatialAdapter.load(path)
    kept = adapter.metadata_
    found = adapter.predict(Panel(**kept["panel"]), at=Panel(None, **kept["at"]))
    np.testing.assert_allclose(found.mean, kept["mean"], atol=1e-4)
    np.testing.assert_allclose(found.interval(0.8), kept["interval"], atol=1e-4)
