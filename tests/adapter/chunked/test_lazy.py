from dataclasses import replace

import dask
import numpy as np
import pytest

from spadapt import Panel, SpatialAdapter, chunked
from spadapt.chunked import cuts
from spadapt.files.grids import store
from spadapt.space.neighbourhoods import Tiling

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL_TILES = Tiling(dense_limit=50, tile_size=14, near=5, far=3)
QUICK = {"rank": 2, "smoothness": 0, "sparsity": 0, "random_state": 0}


def fitted(data, tiled=True, **options):
    roles = {"value": "sst", "baseline": "forecast" if "forecast" in data else None}
    adapter = SpatialAdapter(**QUICK | options).fit(Panel.from_xarray(data, **roles))
    if tiled:
        models = [
            replace(each, space=replace(each.space, tiling=SMALL_TILES))
            for each in adapter.model_.processes
        ]
        adapter.model_ = replace(adapter.model_, processes=tuple(models))
    return adapter, roles


def disagreement(adapter, data, roles, chunks, folder, causal=False):
    """The largest difference from the prediction in memory, in its standard deviations."""
    panel = Panel.from_xarray(data, **roles)
    expected = adapter.predict(panel, causal=causal)
    lazy = chunked.predict(adapter, data.chunk(chunks), causal=causal, scratch=folder, **roles)
    found = lazy.compute(scheduler="synchronous")
    np.testing.assert_array_equal(found.observed, data.sst)
    np.testing.assert_array_equal(found.sst, data.sst.fillna(found["mean"]))
    lower, upper = expected.interval(0.95)
    worst = 0.0
    for name, layer in {"mean": expected.mean, "lower": lower, "upper": upper}.items():
        cells = Panel.from_xarray(found[name])
        np.testing.assert_array_equal(cells.coords, panel.coords)
        worst = max(worst, (np.abs(cells.values - layer) / expected.std).max())
    return worst


@pytest.fixture(scope="module")
def grid(make_grid):
    return make_grid(60)


@pytest.fixture(scope="module")
def model(grid):
    return fitted(grid.isel(time=slice(30)))


@pytest.mark.parametrize(
    ("chunks", "causal"), [({"time": 7}, False), ({"lat": 4, "lon": 5}, True), ({}, False)]
)
def test_blocks_of_sites_give_the_prediction_in_memory(
    grid, model, chunks, causal, tmp_path, monkeypatch
):
    monkeypatch.setattr(cuts, "BLOCK_CELLS", 1500)
    monkeypatch.setattr(store, "CHUNK_CELLS", 1500)
    adapter, roles = model
    assert cuts.Cuts.of(adapter.model_, 60, 108).n_blocks == 5
    set_aside = adapter.predict(Panel.from_xarray(grid, **roles), causal=causal).set_aside
    assert set_aside.sum() > 4
    assert disagreement(adapter, grid, roles, chunks, tmp_path, causal) < 1e-6


@pytest.mark.parametrize("causal", [False, True])
def test_spans_of_time_overlap_enough(make_grid, causal, tmp_path, monkeypatch):
    data = make_grid(1500, (7, 10)).isel(lat=slice(3, None), lon=slice(3, None))
    # A cell that the model never saw, and that is often silent, draws on the whole record.
    data.sst[:30, 0, 0] = data.sst[500:900, 0, 0] = np.nan
    data.sst[900:, 0, 0] += 2
    adapter, roles = fitted(data.isel(time=slice(30)), tiled=False)
    monkeypatch.setattr(cuts, "TILE_CELLS", 1)
    spans = cuts.Cuts.of(adapter.model_, 1500, 28).spans
    assert spans[0].window.stop < 1100
    assert spans[-1].window.start > 400
    assert 0 < disagreement(adapter, data, roles, {"time": 100}, tmp_path, causal) < 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"temporal": False, "builtin_trend": True},
        {"fine_scale": False},
        {"period": 360, "temporal": False},
        {"limits": (0, None), "temporal": False},
    ],
    ids=str,
)
def test_every_kind_of_model_agrees(grid, options, tmp_path, monkeypatch):
    data = grid[["sst"]] if "builtin_trend" in options else grid
    if "limits" in options:
        data = (data - 15).clip(0)
    adapter, roles = fitted(data.isel(time=slice(12)), "fine_scale" not in options, **options)
    monkeypatch.setattr(cuts, "BLOCK_CELLS", 1000)
    monkeypatch.setattr(cuts, "TILE_CELLS", 25 * (108 if "fine_scale" in options else 500))
    assert len(cuts.Cuts.of(adapter.model_, 60, 108).spans) == 3
    assert disagreement(adapter, data, roles, {"time": 20}, tmp_path) < 1e-6


def test_nothing_is_read_until_the_result_is_computed(grid, model, tmp_path):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        result = chunked.predict(
            model[0], grid.chunk(time=9), quantiles=[0.9], scratch=tmp_path, **model[1]
        )
    assert all(layer.chunks for layer in result.values())
    assert result["quantile_0.9"].dims == grid.sst.dims


def test_building_the_graph_optimises_nothing_for_each_task(grid, model, tmp_path, monkeypatch):
    calls = []

    def counted(graph, keys, **_):
        calls.append(keys)
        return graph

    monkeypatch.setattr(cuts, "BLOCK_CELLS", 1500)
    with dask.config.set(delayed_optimize=counted, array_optimize=counted):
        chunked.predict(model[0], grid.chunk(time=9), scratch=tmp_path, **model[1])
    assert len(calls) == 1  # the input's


def test_a_sample_has_spells_from_all_through_the_record(make_grid, monkeypatch):
    data = make_grid(730).sst
    assert chunked.sample(data.chunk(time=50)).n_steps == 730
    monkeypatch.setattr(store, "SAMPLE_CELLS", 108 * 80)
    panel = chunked.sample(data[::-1].chunk(time=50))
    days = (panel.times - data.time.values[0]).astype("m8[D]").astype(int)
    assert len(days) == 80
    assert (np.diff(days) == 1).sum() == 72
    assert set(days % 365 // 92) == {0, 1, 2, 3}
    np.testing.assert_array_equal(panel.values, Panel.from_xarray(data[days]).values)


def test_what_cannot_be_chunked_is_refused_at_once(grid, model, tmp_path):
    with pytest.raises(ValueError, match="one axis of time"):
        chunked.sample(grid.sst[0])
    with pytest.raises(ValueError, match="fitted with a baseline"):
        chunked.predict(model[0], grid.sst, scratch=tmp_path)
