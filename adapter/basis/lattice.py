"""Linear interpolation from a regular lattice, which lets splines serve a million sites."""

from itertools import product

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor


class Lattice:
    """The (G, e) `nodes` around some points (N, e), and the sparse weights W between them."""

    def __init__(self, points: Tensor, spacing: float) -> None:
        places = points.cpu().numpy()
        origin = places.min(0)
        cells, within = np.divmod((places - origin) / spacing, 1.0)
        shape = tuple(cells.max(0).astype(int) + 2)
        corners = np.array(list(product((0, 1), repeat=places.shape[1])))
        numbers = [np.ravel_multi_index((cells.astype(int) + at).T, shape) for at in corners]
        shares = [np.where(at, within, 1 - within).prod(1) for at in corners]
        used, columns = np.unique(np.column_stack(numbers).ravel(), return_inverse=True)
        starts = np.arange(0, len(columns) + 1, len(corners))
        self._weights = csr_array((np.column_stack(shares).ravel(), columns, starts))
        self.nodes = points.new_tensor(
            origin + spacing * np.transpose(np.unravel_index(used, shape))
        )

    def to_points(self, values: Tensor) -> Tensor:
        """W times (G, k) values."""
        return _times(self._weights, values)

    def to_nodes(self, values: Tensor) -> Tensor:
        """Wᵀ times (N, k) values."""
        return _times(self._weights.T, values)

    def gram(self, values: Tensor) -> Tensor:
        """(k, k) inner products, over the points, of (G, k) values at the nodes."""
        return values.T @ _times(self._weights.T @ self._weights, values)


def _times(matrix: csr_array, values: Tensor) -> Tensor:
    return torch.from_numpy(matrix @ values.cpu().numpy()).to(values.device)
