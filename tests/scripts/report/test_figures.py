"""The figures of the published records."""

from pathlib import Path

import numpy as np
import pytest

from spadapt.experiments.records import load_records
from spadapt.scripts.report.catalogue import FIGURES, UNSHARED_FIGURES
from spadapt.scripts.report.weather_figures import HeldOut, correction_maps, surface_maps

RESULTS = Path(__file__).parents[3] / "results"
pytestmark = pytest.mark.skipif(not RESULTS.exists(), reason="not in a checkout")


@pytest.fixture(scope="module")
def figures():
    records = load_records(RESULTS)
    return {label: build(records) for label, build in FIGURES.items()}


@pytest.fixture
def seed():
    """Three held-out stations, of which the second has no reading."""
    tilt, axis = np.array([[0.0, 1], [1, 2]]), np.array([0.0, 1])
    arrays = {"coords": np.array([[0.0, 0], [0.5, 1], [1, 0]]), "held_out": np.ones(3, bool)}
    arrays |= {"values": np.array([1, np.nan, 2]), "lonlat": False, "step": 1}
    arrays |= {"grid_x": axis, "grid_y": axis}
    for prefix in ("", "reference_"):
        arrays |= {f"{prefix}backbone": tilt + 20, f"{prefix}correction": tilt - 21}
    return HeldOut({"reg": arrays}, "Made up", "STDK", "°C")


def test_the_published_records_give_every_figure_and_no_legend_lies_on_a_plot(figures):
    assert {label for label, figure in figures.items() if figure is None} <= set(UNSHARED_FIGURES)
    for label, figure in figures.items():
        assert not any(axes.get_legend() for axes in (figure.axes if figure else [])), label


@pytest.mark.parametrize("name", ["holdout_main", "rmse", "map", "correction"])
def test_the_weather_maps_have_coasts_and_borders(figures, name):
    drawn = {each.get_gid(): each for each in figures[f"weather2k_{name}"].axes[0].collections}
    assert drawn["gshhs"].get_segments()
    assert drawn["countries"].get_segments()


def test_a_station_without_a_reading_is_a_cross_and_no_circle(seed):
    _, circles, crosses = surface_maps(seed).axes[1].collections
    assert circles.get_offsets().tolist() == [[0, 0], [1, 0]]
    assert crosses.get_offsets().tolist() == [[0.5, 1]]


def test_the_correction_keeps_its_sign_on_a_scale_centred_at_zero_and_has_contours(seed):
    axes = correction_maps(seed).axes[0]
    mesh = axes.collections[0]
    assert mesh.get_array().tolist() == seed["correction"].tolist()
    assert mesh.norm(0) == 0.5
    assert -22 < np.median(axes.collections[-1].levels) < -18


@pytest.mark.parametrize("draw", [surface_maps, correction_maps])
def test_cells_far_from_every_station_are_empty_and_do_not_stretch_the_colours(seed, draw):
    arrays = seed.arrays["reg"]
    arrays |= {"grid_y": np.array([0.0, 9]), "lonlat": True}
    for name in ("correction", "reference_correction"):
        arrays[name][1] = 1000
    figure = draw(seed)
    mesh = figure.axes[1].collections[0]
    assert mesh.get_array().mask.tolist() == [[False, False], [True, True]]
    assert mesh.norm.vmax < 30
    assert "more than 180 km from" in figure.get_supxlabel()  # 1.5 × 1.1 degrees of 111 km


@pytest.mark.parametrize(
    ("step", "shown"),
    [("2021-03-08T00:00:00.000000", "2021-03-08 00:00"), ("1992-11-27", "1992-11-27")],
)
def test_a_maps_title_gives_the_hour_even_at_midnight(seed, step, shown):
    seed.arrays["reg"]["step"] = np.array(step)
    assert surface_maps(seed).get_suptitle().endswith(shown)
