"""Whatever works with each step alone works with times."""

import numpy as np
import pytest

from spadapt import Panel

STEPS = np.arange(40)[:, None]


def wandering(rng, n_sites=6):
    return rng.normal(size=(40, n_sites)).cumsum(0) + rng.normal(size=(40, 1))


def blanked(cells):
    return lambda rng: np.where(cells, np.nan, wandering(rng))


RECORDS = {
    "constant": lambda rng: np.ones((40, 6)),
    "constant in time": lambda rng: np.ones((40, 1)) * rng.normal(size=6),
    "the same everywhere": lambda rng: wandering(rng, 1) * np.ones(6),
    "one constant site": lambda rng: wandering(rng) * (np.arange(6) > 0),
    "an exact wave": lambda rng: np.sin(STEPS / 3 + rng.normal(size=6)),
    "an exact ramp": lambda rng: STEPS + np.zeros(6),
    "growth": lambda rng: 1.2**STEPS * (1 + 0.01 * rng.normal(size=(40, 6))),
    "a site with no reading": blanked(np.arange(6) == 2),
    "empty ends": blanked((STEPS < 9) | (STEPS > 30)),
    "every other step empty": blanked(STEPS % 2 == 0),
    "every third step": blanked((STEPS + np.arange(6)) % 3 > 0),
    "one site after another": blanked(np.arange(6) != STEPS // 7),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", RECORDS)
def test_every_answer_is_finite_and_bounded(name, make_adapter):
    rng = np.random.default_rng(0)
    values, coords = RECORDS[name](rng), rng.random((6, 1 + len(name) % 3))
    coords[1] = coords[0]
    baseline = np.where(np.isnan(values), np.nan, 0.1 * np.sin(STEPS)) if len(name) % 2 else 0.0
    panel = Panel(
        values + baseline, coords, baseline=baseline, times=np.datetime64("2020") + STEPS[:, 0]
    )
    adapter = make_adapter(rank=2).fit(panel)
    panel = panel.replace(baseline=np.nan_to_num(panel.baseline))
    nothing, new = panel.replace(values=np.nan * values), Panel(None, coords[:2] + 0.01, baseline=0)
    answers = [adapter.predict(panel), adapter.predict(panel, new, causal=True)]
    answers += [adapter.predict(nothing), adapter.predict(panel.select([20], [3]))]
    if name != "every other step empty":
        answers.append(adapter.forecast(panel, 100))
    for answer in answers:
        assert np.abs(answer.interval()).max() < (1e4 if name == "growth" else 100) * np.nanmax(
            np.abs(values)
        )
    assert np.isfinite(adapter.sample(panel, n_samples=1)).all()


@pytest.mark.parametrize("held", [slice(30, None), slice(0, 30), slice(35, 36)])
def test_any_validation_period_will_do(held, make_adapter):
    rng = np.random.default_rng(0)
    panel = Panel(wandering(rng), rng.random((6, 2)), times=STEPS[:, 0])
    adapter = make_adapter(rank=2).fit(panel.select(slice(30)), panel.select(held, slice(5)))
    assert 0.7 < adapter.forecast(panel, 1).std.mean() < 3
