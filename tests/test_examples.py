import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    return lambda name: runpy.run_path(str(Path(__file__).parents[1] / "examples" / name))


@pytest.mark.slow
def test_the_adapter_improves_on_the_booster(run, capsys):
    run("boosted_stations.py")
    lines = capsys.readouterr().out.splitlines()[-3:]
    booster, adapter, coverage = (float(line.split()[-1]) for line in lines)
    assert adapter < 0.6 * booster
    assert coverage > 0.85


@pytest.mark.slow
def test_clouds_are_filled_and_land_is_not(run):
    run("netcdf_grid.py")
    cloudy, result = xr.load_dataarray("cloudy.nc"), xr.load_dataset("filled.nc")
    land = cloudy.isnull().all("time")
    assert (result["anomaly"].isnull() == land).all()
    np.testing.assert_array_equal(result["anomaly"].where(cloudy.notnull()), cloudy)
    assert (
        result["std"].where(cloudy.isnull()).mean() > result["std"].where(cloudy.notnull()).mean()
    )
    assert Path("filled.png").stat().st_size > 0
