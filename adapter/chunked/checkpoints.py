"""The folder through which the tasks hand on their arrays.

A file appears whole or not at all. So a task whose file is there is done, whoever ran it and
whenever, and no worker holds anything that could be lost with it.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from spadapt.atomic import atomic_path


@dataclass(frozen=True)
class Checkpoints:
    folder: Path

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.npy").is_file()

    def put(self, name: str, array: np.ndarray) -> None:
        if not self.folder.is_dir():
            raise ValueError(
                f"a worker cannot see {self.folder}; every worker needs the same file system"
            )
        with atomic_path(self.folder / f"{name}.npy") as scratch:
            np.save(scratch, array, allow_pickle=False)

    def get(self, name: str, mode: Literal["r"] | None = None) -> np.ndarray:
        """With `mode`, only what is indexed is read."""
        return np.load(self.folder / f"{name}.npy", mmap_mode=mode)


class Survey(NamedTuple):
    """Which cells ever have a reading, which have one beside a baseline, and which steps do."""

    read: np.ndarray
    usable: np.ndarray
    steps: np.ndarray


@dataclass(frozen=True)
class Staged:
    """The input, in its own chunks but a site's series together, so that few sites read quickly.

    Attributes:
        chunks: Their lengths along time, and along each of the sites' dimensions.
    """

    checkpoints: Checkpoints
    chunks: tuple[tuple[int, ...], ...]
    has_baseline: bool

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.chunks))

    def has(self, chunk: tuple[int, ...]) -> bool:
        return self.checkpoints.has(_name("survey", chunk))

    def put(self, chunk: tuple[int, ...], layers: np.ndarray) -> None:
        cells = layers.reshape(*layers.shape[:2], -1)
        read = usable = ~np.isnan(cells[0])
        if self.has_baseline:
            usable = read & ~np.isnan(cells[1])
        self.checkpoints.put(_name("input", chunk), np.ascontiguousarray(cells.T))
        found = np.r_[read.any(0), usable.any(0), usable.any(1)]
        self.checkpoints.put(_name("survey", chunk), found)

    def survey(self) -> Survey:
        n_steps, *shape = map(sum, self.chunks)
        cells, steps = np.zeros((2, *shape), bool), np.zeros(n_steps, bool)
        for chunk in np.ndindex(self.counts):
            when, *where = (
                slice(*edges[at : at + 2]) for edges, at in zip(self._edges, chunk, strict=True)
            )
            part, found = cells[:, *where], self.checkpoints.get(_name("survey", chunk))
            part |= found[: part.size].reshape(part.shape)
            steps[when] |= found[part.size :]
        return Survey(cells[0].ravel(), cells[1].ravel(), steps)

    def get(self, steps: range, cells: np.ndarray) -> np.ndarray:
        """(layers, steps, cells), for positions among a step's cells."""
        places = np.unravel_index(cells, tuple(map(sum, self.chunks[1:])))
        homes = [
            edges.searchsorted(place, "right") - 1
            for edges, place in zip(self._edges[1:], places, strict=True)
        ]
        home_of = np.ravel_multi_index(homes, self.counts[1:])
        n_layers = self.checkpoints.get(_name("input", (0,) * len(self.chunks)), "r").shape[2]
        layers = np.empty((n_layers, len(steps), len(cells)))
        for number in np.unique(home_of):
            home, wanted = np.unravel_index(number, self.counts[1:]), home_of == number
            axes = list(zip(self._edges[1:], places, home, strict=True))
            rows = np.ravel_multi_index(
                [place[wanted] - edges[at] for edges, place, at in axes],
                [edges[at + 1] - edges[at] for edges, _, at in axes],
            )
            for when, (start, stop) in enumerate(pairwise(self._edges[0])):
                if shared := overlap(steps, range(start, stop)):
                    stored = self.checkpoints.get(_name("input", (when, *home)), "r")
                    layers[:, shared[0], wanted] = stored[rows, shared[1]].T
        return layers

    @property
    def _edges(self) -> list[np.ndarray]:
        return [np.cumsum([0, *lengths]) for lengths in self.chunks]


def overlap(first: range, second: range) -> tuple[slice, slice] | None:
    """The steps that two ranges share, as positions in each."""
    start, stop = max(first.start, second.start), min(first.stop, second.stop)
    if start >= stop:
        return None
    return slice(start - first.start, stop - first.start), slice(
        start - second.start, stop - second.start
    )


def _name(kind: str, chunk: tuple) -> str:
    return "-".join([kind, *map(str, chunk)])
