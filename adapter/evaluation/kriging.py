"""The rival: ordinary kriging of the first stage's residuals, with a GSTools variogram."""

from collections import defaultdict
from typing import Self

import gstools as gs
import numpy as np
from gstools.tools.geometric import latlon2pos
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction

# As a share of the sill. It keeps the system solvable when two stations share a place.
LEAST_NUGGET = 1e-8


class Kriging:
    """A Matérn variogram with a nugget, fitted to all the training steps pooled.

    The predictions are those of `gstools.krige.Ordinary`, but the system is solved once for each
    pattern of observed sites and not once for each step. Longitudes and latitudes are placed on
    the sphere. `variogram_` is in units of `extent_` and `spread_`.
    """

    def fit(self, train: Panel) -> Self:
        residuals = train.values - train.baseline
        positions = _positions(train)
        self.extent_ = float(np.linalg.norm(np.ptp(positions, axis=0))) or 1.0
        self.spread_ = float(np.nanstd(residuals)) or 1.0
        lags, gamma, pairs = gs.vario_estimate(
            positions.T / self.extent_, residuals / self.spread_, return_counts=True
        )
        used = (pairs > 0) & (gamma > 0)
        if used.sum() < 2:
            raise ValueError(
                f"A variogram needs differing residuals at several distances, and these "
                f"{train.n_sites} sites give {used.sum()}; use more sites."
            )
        self.variogram_ = _fit_matern(lags[used], gamma[used], pairs[used], positions.shape[1])
        return self

    def predict(self, panel: Panel, at: Panel | None = None) -> Prediction:
        """Each step's new observations at `at`, or at the panel's own sites, given its readings."""
        targets = panel if at is None else at
        residuals = panel.values - panel.baseline
        nugget = max(self.variogram_.nugget, LEAST_NUGGET * self.variogram_.sill)
        among = self._covariance(panel, panel)
        across = among if at is None else self._covariance(panel, at)
        among = among + nugget * np.eye(panel.n_sites)
        correction = np.zeros((panel.n_steps, targets.n_sites))
        variance = np.full_like(correction, self.variogram_.sill)
        for steps in _steps_by_pattern(residuals):
            seen = np.flatnonzero(~np.isnan(residuals[steps[0]]))
            if len(seen) == 0:
                continue
            factor = cho_factor(among[np.ix_(seen, seen)], check_finite=False)
            weights = cho_solve(factor, across[seen], check_finite=False)
            level_weights = cho_solve(factor, np.ones(len(seen)), check_finite=False)
            # What simple kriging leaves of a total weight of one goes to the step's unknown mean.
            shortfall = 1 - weights.sum(axis=0)
            variance[steps] += shortfall**2 / level_weights.sum() - (weights * across[seen]).sum(0)
            weights += np.outer(level_weights / level_weights.sum(), shortfall)
            correction[steps] = residuals[steps][:, seen] @ weights
        return Prediction(
            targets.baseline + correction,
            self.spread_ * np.sqrt(np.maximum(variance, 0)),
            targets.coords,
            panel.times,
            targets.sites,
            targets.lonlat,
        )

    def reconstruct(self, panel: Panel) -> np.ndarray:
        """The field at the panel's own sites with the nugget filtered out."""
        return self.predict(panel).mean

    def _covariance(self, rows: Panel, columns: Panel) -> np.ndarray:
        distance = cdist(_positions(rows), _positions(columns))
        return self.variogram_.covariance(distance / self.extent_)


def _fit_matern(lags: np.ndarray, gamma: np.ndarray, pairs: np.ndarray, dim: int) -> gs.Matern:
    model = gs.Matern(dim=dim, var=gamma.max(), len_scale=0.2, nugget=gamma.min() / 2, nu=0.5)
    # A variogram that is still rising at the last lag would drive the sill to infinity.
    model.set_arg_bounds(len_scale=[1e-3, 10.0], nu=[0.25, 2.5])
    # Cressie's weights, which favour the short lags that decide the kriging weights.
    model.fit_variogram(
        lags, gamma, init_guess="current", weights=np.sqrt(pairs) / gamma, loss="linear"
    )
    return model


def _positions(panel: Panel) -> np.ndarray:
    return latlon2pos(panel.coords.T[::-1]).T if panel.lonlat else panel.coords


def _steps_by_pattern(residuals: np.ndarray) -> list[list[int]]:
    steps = defaultdict(list)
    for step, missing in enumerate(np.isnan(residuals)):
        steps[missing.tobytes()].append(step)
    return list(steps.values())
