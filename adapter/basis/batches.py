"""The mini-batches of an ADMM run, which all the trials of a search share."""

from collections.abc import Iterator
from itertools import count, repeat

import torch
from torch import Tensor

_PER_DRAW = 50


class Batches:
    """An endless sequence of sorted draws of `size` steps, the same at every reading."""

    def __init__(self, n_steps: int, size: int, seed: int, device: torch.device) -> None:
        self._n_steps, self._size, self._device = n_steps, size, device
        # Drawn on the CPU, so that every device sees the same batches.
        self._generator = torch.Generator().manual_seed(seed)
        self._drawn: list[Tensor] = []

    @property
    def are_whole(self) -> bool:
        """Whether each batch holds every step."""
        return self._n_steps <= self._size

    def __iter__(self) -> Iterator[Tensor]:
        if self.are_whole:
            yield from repeat(torch.arange(self._n_steps, device=self._device))
        for number in count():
            if number == len(self._drawn):
                self._draw()
            yield self._drawn[number]

    def _draw(self) -> None:
        draws = [
            torch.randperm(self._n_steps, generator=self._generator)[: self._size]
            for _ in range(_PER_DRAW)
        ]
        self._drawn += torch.stack(draws).sort().values.to(self._device).unbind()
