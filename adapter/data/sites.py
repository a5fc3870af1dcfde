"""Places as the numerical code sees them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor


@dataclass(frozen=True)
class Sites:
    """Scaled points (n, d), standardised features (n, q) and identities (n,).

    The training sites are numbered from 0 in their training order; other sites get higher numbers.
    Two stations at one place have two numbers, and so each has noise of its own.
    """

    points: Tensor
    features: Tensor
    ids: Tensor

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: Any) -> Sites:
        return Sites(self.points[index], self.features[index], self.ids[index])

    @property
    def device(self) -> torch.device:
        return self.ids.device

    def joined(self, other: Sites) -> Sites:
        return Sites(
            torch.cat([self.points, other.points]),
            torch.cat([self.features, other.features]),
            torch.cat([self.ids, other.ids]),
        )

    def same_as(self, other: Sites) -> Tensor:
        """(n, m) matrix with a one where both are the same site."""
        return (self.ids[:, None] == other.ids).to(self.points.dtype)

    def find(self, other: Sites) -> tuple[Tensor, Tensor]:
        """Which of `other` are among these sites (in order of id), and the positions of those."""
        if len(self) == 0:
            return torch.zeros_like(other.ids, dtype=torch.bool), self.ids
        position = torch.searchsorted(self.ids, other.ids.contiguous()).clamp_max(len(self) - 1)
        found = self.ids[position] == other.ids
        return found, position[found]

    def look_up(self, other: Sites) -> tuple[Tensor, Tensor]:
        """`find` for sites in any order."""
        ordered, order = self._sorted
        found, position = ordered.find(other)
        return found, order[position]

    @cached_property
    def _sorted(self) -> tuple[Sites, Tensor]:
        order = self.ids.argsort()
        return self[order], order


def exact_distances(rows: Tensor, columns: Tensor) -> Tensor:
    # The shortcut through a matrix product loses the distance between near twins.
    return torch.cdist(rows, columns, compute_mode="donot_use_mm_for_euclid_dist")
