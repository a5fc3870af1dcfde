"""What the spatial model says of a set of sites, in the form that the model in time needs."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner
from spadapt.space.field import FieldModel
from spadapt.space.patch import Patch
from spadapt.time.system import System, inverse


class Frame:
    """Up to a few thousand sites, known or new, and the patch of the model around them.

    Attributes:
        known: (n,) which sites are training sites.
        ids: The numbers of those.
    """

    def __init__(self, model: FieldModel, patch: Patch, sites: Sites) -> None:
        self.model, self.patch, self.sites = model, patch, sites
        self._extension = patch.extend(sites)
        self.known = self._extension.known.cpu().numpy()
        self.system: dict[object, System] = {}  # see `Dynamics.system`
        self._slopes: dict[bytes, np.ndarray] = {}
        self._unexplained: dict[tuple[bytes, float], tuple[np.ndarray, np.ndarray]] = {}
        self.ids = sites.ids.cpu().numpy()[self.known]

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Log eigenvalues (n,) and eigenvectors (n, n) of the fine kernel G.

        These modes run from site-to-site differences to the network's mean, and the eigenvalue
        tells a mode's scale. No record was fitted to find them, so none can flatter them.
        """
        values, modes = np.linalg.eigh(self._kernel.cpu().numpy())
        return np.log(np.maximum(values, 1e-14 * values[-1])), np.ascontiguousarray(modes)

    @cached_property
    def biases(self) -> np.ndarray:
        """(n,) mean residual of the training period, less the model's offset."""
        return self._extension.bias.cpu().numpy()

    @cached_property
    def marginal(self) -> np.ndarray:
        """(n, n) covariance of a step of which nothing else is known."""
        return self.patch.covariance(self._extension, self._extension).cpu().numpy()

    @cached_property
    def stationary_precision(self) -> np.ndarray:
        """(n, n) precision of a step if nothing had been learned about any of the sites."""
        return inverse(self._stationary)

    @cached_property
    def anomaly_covariance(self) -> np.ndarray:
        """`marginal` without the room for biases to move, which the levels follow in time."""
        model = self.model
        still = model.bias_kernel.scaled(0.0), replace(model.blend, drift=0.0)
        patch = Patch(self.patch.anchors, model.fine, *still)
        sites = patch.extend(self.sites)
        return patch.covariance(sites, sites).cpu().numpy()

    @cached_property
    def mode_variances(self) -> np.ndarray:
        """(n,) of each mode under `anomaly_covariance`."""
        modes = self.spectrum[1]
        return np.einsum("ij,ij->j", modes, self.anomaly_covariance @ modes)

    def unexplained(self, given: np.ndarray, least_share: float) -> tuple[np.ndarray, np.ndarray]:
        """(n,) variance of each site's anomaly, and of its bias, that the `given` sites leave."""
        if (key := (given.tobytes(), least_share)) in self._unexplained:
            return self._unexplained[key]

        def left(covariance: np.ndarray) -> np.ndarray:
            carried = np.linalg.solve(covariance[given][:, given], covariance[given])
            return np.where(
                given, 1.0, covariance.diagonal() - (covariance[given] * carried).sum(0)
            )

        anomaly = np.maximum(left(self._kernel.cpu().numpy()), 1e-12)
        bias = np.maximum(left(self._stationary) - anomaly, least_share * anomaly)
        bias *= 1 + 2 * self.model.scaling.kernel_parameters / given.sum()
        return self._unexplained.setdefault(key, (anomaly, bias))

    def carry(self, values: np.ndarray) -> np.ndarray:
        """Values (..., N) at the training sites, kriged to these sites, (..., n)."""
        if self.known.all():
            return values[..., self.ids]
        near = values[..., self.patch.anchors.sites.ids.cpu().numpy()]
        centre = near.mean(-1, keepdims=True)
        columns = self._kernel.new_tensor((near - centre).reshape(-1, near.shape[-1]).T)
        carried = self._extension.carry(columns).T.cpu().numpy()
        return centre + carried.reshape(*near.shape[:-1], len(self))

    def stationary_weights(self, targets: Sites) -> np.ndarray:
        """(n, M) kriging weights of these sites under the kernels alone, made to sum to 1."""
        cross = self.model.fine(self.sites, targets) + self.model.bias_kernel(self.sites, targets)
        weights = self.stationary_precision @ cross.cpu().numpy()
        return weights + (1 - weights.sum(0)) / len(self)

    def slopes(self, strides: np.ndarray) -> np.ndarray:
        """(d, n, n) maps from a field to its kriged change across each site, for d strides."""
        if (key := strides.tobytes()) not in self._slopes:
            sites, precision = self.sites, inverse(self._kernel.cpu().numpy())

            def beside(stride: np.ndarray) -> np.ndarray:
                points = sites.points + sites.points.new_tensor(stride)
                return (
                    self.model.fine(Sites(points, sites.features, -1 - sites.ids), sites)
                    .cpu()
                    .numpy()
                )

            changes = [(beside(stride) - beside(-stride)) @ precision for stride in strides]
            self._slopes[key] = np.reshape(changes, (len(strides), len(self), len(self)))
        return self._slopes[key]

    def fill(self, field: np.ndarray, covariance: np.ndarray | None = None) -> np.ndarray:
        """A zero-mean field (S, n), with its gaps kriged from their step, by default under G."""
        missing = np.isnan(field)
        partial = missing.any(1) & ~missing.all(1)
        if not partial.any():
            return field
        filled = field.copy()
        metric = self._kernel.cpu() if covariance is None else torch.from_numpy(covariance)
        filled[partial] = Conditioner(metric, torch.from_numpy(field[partial])).filled.numpy()
        return filled

    @cached_property
    def _stationary(self) -> np.ndarray:
        return self.patch.stationary(self._extension).cpu().numpy()

    @cached_property
    def _kernel(self) -> torch.Tensor:
        return self.model.fine(self.sites, self.sites)
