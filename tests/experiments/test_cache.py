import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
import torch

from spadapt import Panel
from spadapt.datasets.splits import split_steps
from spadapt.experiments.backbone import on_unit_domain
from spadapt.experiments.cache import cached_arrays
from spadapt.experiments.stage_one import train_stage_one


def test_jobs_that_ask_at_once_compute_once():
    calls, start, second_call = [], threading.Barrier(4), threading.Event()

    def compute():
        calls.append(1)
        if len(calls) > 1:
            second_call.set()
        second_call.wait(0.2)  # stays inside for long enough to be joined, if that were possible
        return {"x": np.arange(3)}

    def job(_):
        start.wait()
        return cached_arrays("shared", compute)["x"].tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(4))) == [[0, 1, 2]] * 4
    assert len(calls) == 1


@pytest.mark.parametrize("kept_bytes", [0, 3, 100])
def test_a_damaged_entry_is_recomputed(cache, kept_bytes):
    cached_arrays("entry", lambda: {"x": np.zeros(99)})
    path = cache / "entry.npz"
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert cached_arrays("entry", lambda: {"x": np.ones(1)})["x"] == 1


def test_stage_one_is_keyed_on_settings_seed_and_the_data_it_sees():
    fits = []

    @dataclass(frozen=True)
    class Counted:
        width: int = 1

        def fit(self, train, validation, seed, device):
            fits.append(1)
            return {}

    def trains(backbone=None, seed=1, changed_step=None):
        values, before = np.ones((10, 3)), len(fits)
        if changed_step is not None:
            values[changed_step, 0] = 2
        panel, periods = on_unit_domain(Panel(values, range(3))), split_steps(10, (0.6, 0.2, 0.2))
        train_stage_one(backbone or Counted(), panel, periods, seed, torch.device("cpu"))
        return len(fits) > before

    assert trains()
    assert not trains()
    assert not trains(changed_step=9)
    assert trains(changed_step=0)
    assert trains(changed_step=7)
    assert trains(seed=2)
    assert trains(Counted(width=2))
