"""ADMM's last iterations in closed form: Gaussian data, no trend, and a frozen basis.

Rows then never meet. With κ = ρ / (ρ + 2), write a row's dual as −U = A + (1/κ − 1) R⊥ + D, with A
in the basis and D off it. The row's visit number j, from 0, sets

    Z − R = κ (1 − κ)ʲ D, plus A if j = 0,

so its residuals follow from a few lengths, and an iteration touches no array over the sites.
"""

import numpy as np
import torch
from torch import Tensor


class FrozenIterations:
    """The rows (T, N) of R, Z and U at the freeze, and all that follows from them."""

    def __init__(
        self, residuals: Tensor, consensus: Tensor, dual: Tensor, basis: Tensor, rho: float
    ) -> None:
        self._kept = kept = rho / (rho + 2)
        self._residuals, self._consensus = residuals, consensus
        self._along = -(dual @ basis) @ basis.T
        off = torch.add(dual, residuals, alpha=1 / kept - 1)
        self._off = torch.addmm(off, off @ basis, basis.T, beta=-kept, alpha=kept)  # κ D
        first_move = (residuals - consensus).add_(self._along).add_(self._off)
        along, off, first, gaps = (
            torch.linalg.vector_norm(rows, dim=1).cpu().numpy()
            for rows in (self._along, self._off, first_move, consensus - residuals)
        )
        # By row, the squared lengths of A, of κ D, and of the next visit's change in Z.
        self._next_along, self._next_off, self._next_move = along**2, off**2, first**2
        self._gaps = gaps**2
        self._visits = np.zeros(len(residuals), int)

    def visit(self, batch: Tensor) -> tuple[float, float]:
        """One iteration, and after it ‖Z − R‖ and ‖ΔZ‖."""
        rows = batch.cpu().numpy()
        along, off = self._next_along[rows], self._next_off[rows]
        change = float(self._next_move[rows].sum()) ** 0.5
        self._next_move[rows] = along + self._kept**2 * off
        self._next_along[rows], self._next_off[rows] = 0.0, (1 - self._kept) ** 2 * off
        self._visits[rows] += 1
        self._gaps[rows] = along + off
        return float(self._gaps.sum()) ** 0.5, change

    def consensus(self) -> Tensor:
        """Z after the visits so far."""
        visits = torch.from_numpy(self._visits[:, None]).to(self._off)
        gaps = (self._off * (1 - self._kept) ** (visits - 1)).add_(self._along * (visits == 1))
        return torch.where(visits == 0, self._consensus, gaps.add_(self._residuals))
