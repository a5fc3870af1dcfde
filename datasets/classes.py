"""A simulated field of three classes, such as land cover, whose true probabilities are known."""

from dataclasses import dataclass

import gstools as gs
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from spadapt import Panel
from spadapt.datasets.provenance import Provenance, fingerprint

CUE_WEIGHTS = np.array([[1.2, -0.6, -0.6], [0.0, 1.0, -1.0]])
INTERCEPTS = np.array([0.4, 0.0, -0.4])
PATCHES = {"var": 2.0, "len_scale": 0.15, "nu": 1.5}
WAVE_SD = 1.5


@dataclass(frozen=True)
class ClassField:
    """Independent steps on a square grid of `side` × `side` sites.

    A class's logit is linear in two cues, which are the panel's covariates. To that each step adds
    what the cues do not show: Matérn patches, and a random multiple of one standing wave.
    """

    kind = "classes"

    n_steps: int = 120
    side: int = 16

    def __post_init__(self) -> None:
        if self.n_steps < 3 or self.side < 3:
            raise ValueError(
                f"n_steps and side must be 3 or more, not {self.n_steps} and {self.side}."
            )

    def provenance(self) -> Provenance:
        return Provenance(
            title="Simulated three-class field",
            checksum=fingerprint("classes", self.n_steps, self.side),
            stand_in=False,
        )

    def load(self, seed: int) -> tuple[Panel, np.ndarray]:
        """The panel of class numbers, and the (T, N, 3) probabilities that they were drawn from."""
        rng = np.random.default_rng(seed)
        coords = np.indices((self.side, self.side)).reshape(2, -1).T / (self.side - 1)
        wave = np.prod(np.sin(2 * np.pi * coords), axis=1)
        covariance = gs.Matern(dim=2, **PATCHES).covariance(cdist(coords, coords))
        root = np.linalg.cholesky(covariance + WAVE_SD**2 * np.outer(wave, wave))
        cues = rng.normal(size=(self.n_steps, len(coords), len(CUE_WEIGHTS)))
        field = root @ rng.normal(size=(self.n_steps, len(coords), len(INTERCEPTS)))
        logits = INTERCEPTS + cues @ CUE_WEIGHTS + field
        classes = (logits + rng.gumbel(size=logits.shape)).argmax(axis=2)
        return Panel(classes, coords, covariates=cues), softmax(logits, axis=2)
