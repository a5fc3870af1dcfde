import numpy as np
import pandas as pd
import pytest

from spadapt import Panel
from spadapt.scripts.accuracy import variables


@pytest.mark.slow
def test_the_section_shows_a_gain_where_the_other_variable_is_read():
    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=480, freq="h")
    coords, shared = rng.random((12, 2)), rng.normal(size=(480, 1)) + rng.normal(size=(480, 12))
    panels = {name: Panel(rng.normal(shared, 0.2), coords, times=times) for name in "ab"}
    parts = [
        {k: x.select(part) for k, x in panels.items()} for part in (slice(408), slice(408, None))
    ]
    rows = [row | {"data": "Twins"} for row in variables.compare(panels)]
    rows += [row | {"data": variables.BENCH} for row in variables.benchmark(*parts)]
    scores = pd.DataFrame(rows)
    ratios = (scores.joint / scores.alone).set_axis(scores.row)
    assert (ratios[["scattered", "never", "whole test period", "separate days"]] < 0.7).all()
    assert ratios["station"] == pytest.approx(1, abs=0.03)
    assert f"| {ratios['sensor']:.3f} |" in variables.render(scores)
