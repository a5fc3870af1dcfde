import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

from spadapt import Panel

VALUES = np.arange(12.0).reshape(4, 3)
COORDS = np.array([[0.0, 1], [2, 3], [4, 5]])
NAMES = ["a", "b", "c"]


def spoiled(array, value):
    array = array.copy()
    array[1, 1] = value
    return array


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": VALUES.T}, r"\(3, 4\) but coords has shape \(3, 2\).*transpose"),
        ({"baseline": VALUES[:2]}, r"\(2, 3\) but values has shape \(4, 3\)"),
        ({"covariates": VALUES}, r"must be \(steps, 3, p\)"),
        ({"coords": np.ones((3, 4))}, r"\(3, 4\); it must be"),
        ({"times": [1, 2]}, "has 4 steps"),
        ({"site_features": [1, 2]}, "has 3 sites"),
        ({"sites": ["a", "b", "a"]}, "'a' appears more than once"),
        ({"values": spoiled(VALUES, np.inf)}, "'b' has an infinite value"),
        ({"baseline": spoiled(VALUES, np.nan)}, "'b' has a reading with no baseline"),
        ({"coords": spoiled(COORDS, np.nan)}, "'b' has a missing or infinite coordinate"),
        ({"coords": spoiled(COORDS, 91), "lonlat": True}, "'b' has a latitude beyond"),
        ({"site_features": spoiled(COORDS, np.inf)}, "'b' has an infinite site feature"),
        ({"covariates": spoiled(VALUES, np.nan)[..., None]}, "'b' has a missing covariate"),
        ({"values": [["x"] * 3]}, "array of numbers"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        Panel(VALUES, COORDS, sites=NAMES).replace(**changes)


@pytest.mark.parametrize(
    "values",
    [
        torch.tensor(spoiled(VALUES, np.nan), requires_grad=True),
        np.ma.masked_equal(VALUES.astype(int), 4),
        pd.DataFrame(spoiled(VALUES, np.nan)).astype("Float64"),
        xr.DataArray(spoiled(VALUES, np.nan)),
    ],
)
def test_other_arrays_keep_their_gaps(values):
    panel = Panel(values, COORDS)
    np.testing.assert_array_equal(panel.values, spoiled(VALUES, np.nan))
    assert panel.sites is None


def test_frames_bring_labels_and_are_aligned_by_them():
    frame = pd.DataFrame(VALUES, index=pd.date_range("2020", periods=4), columns=NAMES)
    panel = Panel(frame, pd.DataFrame(COORDS, index=NAMES)[::-1], baseline=frame[NAMES[::-1]])
    np.testing.assert_array_equal(panel.coords, COORDS)
    np.testing.assert_array_equal(panel.baseline, VALUES)
    part = panel.select(steps=[3], sites=[False, True, True])
    assert (list(part.sites), part.times[0]) == (["b", "c"], frame.index[3])
    np.testing.assert_array_equal(part.values, [[10, 11]])


def test_tables_are_lined_up_on_both_axes_whatever_the_labels_type():
    days = pd.date_range("2020", periods=4)
    frame = pd.DataFrame(VALUES, index=days, columns=["1", "2", "3"])[["3", "1", "2"]]
    baseline = xr.DataArray(VALUES, coords={"time": days, "site": [1, 2, 3]})[::-1]
    panel = Panel(frame, pd.DataFrame(COORDS, index=range(1, 4)), baseline=baseline)
    np.testing.assert_array_equal(panel.coords, COORDS[[2, 0, 1]])
    np.testing.assert_array_equal(panel.baseline, panel.values)
    np.testing.assert_array_equal(panel.replace(values=frame[["1", "2", "3"]]).values, panel.values)
    with pytest.raises(ValueError, match="baseline has no '2020-01-01"):
        panel.replace(baseline=frame.shift(9, freq="D"))
