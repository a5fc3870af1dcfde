"""The questions that a recorded model answers. Run it to record the answers of fresh fits anew.

Each model of `fixtures/format-2/every-kind` holds its panels in its metadata, beside the answers
that its release gave. Those never change; `fresh-fits.npz` does, when the method does.
"""

import warnings
from pathlib import Path
from unittest import mock

import numpy as np

from spadapt import Panel, SpatialAdapter

MODELS = Path(__file__).parents[1] / "fixtures" / "format-2" / "every-kind"
FRESH_FITS = Path(__file__).with_name("fresh-fits.npz")
NUMBERS_KEPT = 60  # of each answer, spread evenly over it


def panels(kept):
    return {name: Panel(**arguments) for name, arguments in kept["panels"].items()}


def refit(adapter):
    """A new fit to the panels of a recorded model, with its settings."""
    kept = adapter.metadata_
    given, fresh = panels(kept), SpatialAdapter(**adapter.get_params())
    with mock.patch("spadapt.sizes.EXACT_CONDITIONING", kept.get("dense_limit", 1500)):
        fresh.fit(given["train"], given.get("validation"))
    return fresh.calibrate(given["panel"]) if kept.get("calibrated") else fresh


def answers(adapter, kept):
    given = panels(kept)
    panel, at = given["panel"], given["at"]
    found = {"reconstruction": adapter.reconstruct(panel), "covariance": adapter.covariance(at)}
    found["choice"] = [adapter.rank_, adapter.effective_rank_, adapter.noise_variance_]
    predictions = {"own": adapter.predict(panel), "new": adapter.predict(panel, at)}
    if adapter.family == "gaussian":
        threshold = np.nanquantile(panel.values, 0.8)
        predictions["causal"] = adapter.predict(panel, causal=True)
        predictions["region"] = adapter.regional_mean(panel, at)
        if "future" in given:
            predictions["held"] = adapter.forecast(panel, 3)
            predictions["ahead"] = adapter.forecast(panel, given["future"])
        found |= {f"{name} chance": p.exceedance(threshold) for name, p in predictions.items()}
        found["sample"] = adapter.sample(panel, at, n_samples=2, random_state=0)
        last = slice(-3, None)
        found["band"] = adapter.band(panel.select(last), at.select(last), level=0.8)
        found["suspects"] = adapter.check(panel)[["value", "expected", "score"]].to_numpy(float)
    for name, each in predictions.items():
        found[f"{name} moments"] = each.mean, each.std
        found[f"{name} bounds"] = *each.interval(0.8), each.quantile(0.3)
    return {name: _spread_over(np.ravel(values)) for name, values in found.items()}


def _spread_over(values):
    return values[np.random.default_rng(0).permutation(len(values))[:NUMBERS_KEPT]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recorded = {}
    for path in sorted(MODELS.iterdir()):
        old = SpatialAdapter.load(path)
        for name, values in answers(refit(old), old.metadata_).items():
            recorded[f"{path.stem}: {name}"] = values
    np.savez_compressed(FRESH_FITS, **recorded)
