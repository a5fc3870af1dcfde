import numpy as np
import pandas as pd
import pytest

from spadapt import Prediction, read

SITES = ["007", "NA", "Zürich"]
COORDS = [[-81.4333, 39.35], [17.125, -22.5], [8.55, 47.37]]
DATES = np.array(["2024-01-02", "2024-01-13", "2024-02-01"], dtype="datetime64[D]")
VALUES = [[1.67, 30.5, -2.25], [3.0, np.nan, 0.125], [12.78, 28.0, 4.5]]


@pytest.fixture
def table():
    """A clean long table with one absent row."""
    rows = [
        (site, str(date), *place, value)
        for date, values in zip(DATES, VALUES, strict=True)
        for site, place, value in zip(SITES, COORDS, values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["station", "date", "lon", "lat", "tmax"]).dropna()


@pytest.fixture
def network():
    """Eight stations over twelve hours; a reading is ten times its hour plus its station."""
    hour, site = np.divmod(np.arange(96), 8)
    return pd.DataFrame(
        {
            "station": [f"S{k}" for k in site],
            "time": pd.Timestamp("2024-05-01") + pd.to_timedelta(hour, "h"),
            "lon": 10 + site / 4,
            "lat": 50 + site * 3 % 8 / 4,
            "v": 10.0 * hour + site,
        }
    )


@pytest.fixture
def assert_network():
    """Check that a panel is the one that `network` holds."""

    def check(panel):
        np.testing.assert_array_equal(panel.values, 10 * np.arange(12)[:, None] + np.arange(8))
        np.testing.assert_array_equal(
            panel.times, pd.date_range("2024-05-01", periods=12, freq="h")
        )
        np.testing.assert_allclose(panel.coords[:, 0], 10 + np.arange(8) / 4, atol=1e-6)
        assert panel.lonlat

    return check


@pytest.fixture
def text(table):
    return table.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def assert_clean():
    """Check that a file reads as the panel that `table` holds."""

    def check(path, **options):
        panel = read(path, **options)
        assert panel.sites.tolist() == SITES
        assert panel.lonlat
        np.testing.assert_array_equal(panel.times, DATES)
        np.testing.assert_allclose(panel.coords, COORDS, rtol=1e-15)
        np.testing.assert_allclose(panel.values, VALUES, rtol=1e-15)

    return check


@pytest.fixture
def predicted():
    """A stand-in for the model, whose answer can be told from any reading."""

    def predict(panel, mean=-7.0):
        mean = np.broadcast_to(mean, panel.values.shape).copy()
        labels = panel.coords, panel.times, panel.sites, panel.lonlat
        return Prediction(mean, np.ones_like(mean), *labels, _panels=(panel, None))

    return predict
