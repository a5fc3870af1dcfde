import numpy as np
import pytest

from spadapt import AdmmSchedule, Panel, Prediction, SpatialAdapter, maps
from spadapt.outlines import outlines
from spadapt.plots import plot_basis, plot_convergence, plot_prediction


def flat_prediction(coords, lonlat=True):
    mean = np.arange(2.0 * len(coords)).reshape(2, -1)
    return Prediction(mean, mean / 10, np.array(coords, float), lonlat=lonlat)


def test_a_map_across_180_degrees_is_whole_and_in_proportion():
    figure = plot_prediction(flat_prediction([[178, 59], [-179, 60], [-177, 61]]), units="$ or €$")
    figure.draw_without_rendering()
    mean, spread = figure.axes
    assert np.ptp(mean.get_xlim()) < 10
    assert mean.get_aspect() == pytest.approx(2)
    assert "€" in mean.child_axes[0].get_ylabel()
    np.testing.assert_allclose(spread.collections[0].get_array(), [0.3, 0.4, 0.5])


def test_grid_cells_are_drawn_where_they_are_and_holes_stay_empty():
    coords = [[x, y] for x in (0, 1, 2, 7) for y in (0, 1, 2)]
    mesh = plot_prediction(flat_prediction(coords, False), step=0).axes[0].collections[0]
    cells, edges = mesh.get_array(), mesh.get_coordinates()[0, :, 0]
    assert cells.T.compressed().tolist() == list(range(12))
    np.testing.assert_allclose(np.diff(edges)[~cells.mask[0]], 1)


def drawn_outlines(axes, kind):
    """The points of the lines of one kind that lie inside the map's frame."""
    lines = [line for c in axes.collections if c.get_gid() == kind for line in c.get_segments()]
    points = np.concatenate([np.empty((0, 2)), *lines])
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    return points[((low <= points) & (points <= high)).all(axis=1)]


@pytest.mark.parametrize(
    ("corner", "kind", "landmark"),
    [
        ((-8, 34), "gshhs", (-5.6, 36.0)),  # Tarifa
        ((352, 34), "gshhs", (354.4, 36.0)),
        ((178, 69), "gshhs", (182.5, 71.2)),  # Wrangel Island, beyond the date line
        ((5, 45), "countries", (7.6, 47.6)),  # Basel
        ((-105, 35), "states", (-103.0, 37.0)),  # the north-west corner of Oklahoma
    ],
)
def test_maps_of_the_globe_have_coastlines_and_borders(corner, kind, landmark):
    coords = np.array(corner) + np.array([[0, 0], [5, 1], [2, 4]])
    for axes in plot_prediction(flat_prediction(coords)).axes:
        assert np.linalg.norm(drawn_outlines(axes, kind) - landmark, axis=1).min() < 0.15
        assert np.ptp(axes.get_xlim()) < 6
    assert len(drawn_outlines(plot_prediction(flat_prediction(coords, False)).axes[0], kind)) == 0


def test_no_coast_runs_along_the_date_line_or_to_the_pole():
    for line in outlines("gshhs", np.array([-10, -90]), np.array([200, 90])):
        assert not ((line[:-1, 0] % 180 == 0) & (np.diff(line[:, 0]) == 0)).any()
        assert line[:, 1].min() > -89


@pytest.fixture(scope="module")
def adapter():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 20)
    values = np.outer(rng.normal(0, 3, 400), x) + rng.normal(0, 0.1, (400, 20))
    options = {"rank": 1, "smoothness": 0, "sparsity": 0, "fine_scale": False, "solver": "admm"}
    schedule = AdmmSchedule(min_iterations=10, max_iterations=20)
    return SpatialAdapter(**options, schedule=schedule, random_state=0).fit(Panel(values, x))


def test_the_basis_is_drawn_in_the_units_of_the_data(adapter):
    (axes,) = plot_basis(adapter, units="K").axes
    x, pattern = axes.lines[0].get_data()
    np.testing.assert_allclose(np.abs(pattern), 3 * np.abs(x), atol=0.3)


def test_convergence_shows_the_trace(adapter):
    primal, dual = plot_convergence(adapter).axes[0].lines
    np.testing.assert_array_equal(primal.get_ydata(), adapter.trace_.primal)
    np.testing.assert_array_equal(dual.get_ydata(), adapter.trace_.dual)


def test_a_rotated_grid_is_drawn_as_cells_and_scattered_sites_as_dots():
    cells = np.indices((15, 12)).reshape(2, -1).T @ np.array([[0.8, 0.6], [-0.6, 0.8]])
    for places, is_grid in ((cells, True), (np.random.default_rng(0).random((180, 2)), False)):
        _, (axes,) = maps.map_figure(places, False, 1)
        maps.draw_field(axes, places, places[:, 0], False, "x")
        drawn = axes.collections[0]
        assert hasattr(drawn, "get_coordinates") == is_grid
        if is_grid:
            errors = drawn.get_array() - drawn.get_coordinates()[1:, 1:, 0]
            assert np.abs(errors).max() < 1.1  # the cells at the edge reach further
            assert 0.4 < errors.mask.mean() < 0.55  # the corners of its box
