"""A data set and a first stage of your own, for `spadapt-run`. See docs/reproducing.md."""

from dataclasses import dataclass

import numpy as np
import torch

from spadapt import Panel
from spadapt.datasets.provenance import Provenance, fingerprint


@dataclass(frozen=True)
class Waves:
    """Simulated waves over a slope. The fields are the settings, as in `dataset.n_sites=60`."""

    n_steps: int
    n_sites: int

    def provenance(self) -> Provenance:
        # For a file, use `file_checksum(path)`, so that other data gets other records.
        return Provenance(title="Waves", checksum=fingerprint("waves"), stand_in=True)

    def load(self, seed: int) -> Panel:
        rng = np.random.default_rng(seed)
        coords = rng.random((self.n_sites, 2))
        waves = rng.normal(size=(self.n_steps, 2)) @ np.sin(4 * coords).T
        return Panel(rng.normal(10 * coords[:, 0] + waves, 0.1), coords)


@dataclass(frozen=True)
class Slope:
    """A polynomial from west to east. Its weights are a dict of arrays, which the cache keeps."""

    degree: int

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> dict:
        means = np.nanmean(train.values, axis=0)
        return {"coefficients": np.polyfit(train.coords[:, 0], means, self.degree)}

    def predict(self, weights: dict, panel: Panel, device: torch.device) -> np.ndarray:
        at_sites = np.polyval(weights["coefficients"], panel.coords[:, 0])
        return np.tile(at_sites, (panel.n_steps, 1))
