"""What hourly operation must not wait for."""

import subprocess
import sys
from fnmatch import fnmatch

import pandas as pd

from spadapt import SpatialAdapter
from spadapt.scripts.bench.commands import hourly_table

# SciPy loads a subpackage on first use, so a module that predicts as well as fits calls
# `scipy.optimize.brentq`, and does not import it by name.
UNNEEDED = """
dask gstools hydra matplotlib omegaconf optuna sklearn xarray torch._dynamo sympy
scipy.cluster scipy.fft scipy.integrate scipy.interpolate scipy.ndimage scipy.optimize scipy.stats
spadapt.core spadapt.training spadapt.*.fit spadapt.*.fitting spadapt.basis.admm
spadapt.chunked spadapt.evaluation spadapt.joint spadapt.files.grids
"""
COMMAND = """
import sys
from spadapt.scripts.cli.main import main
main(['predict', 'in.spadapt', 'in.csv', '--when', 'last', '-o', 'out.csv'], standalone_mode=False)
print(*sys.modules)
"""


def test_predicting_a_table_imports_no_fitting_and_no_heavy_library(spadapt, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = hourly_table(60, 8)
    table.to_csv("in.csv", index=False)
    spadapt("fit", "in.csv")
    assert SpatialAdapter.load("in.spadapt").model_.uses_time
    loaded = subprocess.check_output([sys.executable, "-c", COMMAND], text=True).split()
    assert len(pd.read_csv("out.csv")) == 8
    assert "torch" in loaded
    assert not [name for name in loaded for each in UNNEEDED.split() if fnmatch(name, each)]
