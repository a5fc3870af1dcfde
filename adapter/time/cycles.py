"""The fixed daily and yearly cycle of each site, from the days and years that have `elapsed`."""

import numpy as np

HARMONICS = (4, 2)  # of the day and of the year; finer shapes are left to the cycle's memory
LEAST_CYCLES = 1.9  # a cycle is told from weather by seeing it come again
FILLED_WEIGHT = 0.03  # a gap was filled from other sites, and has their cycle rather than its own


def waves(elapsed: np.ndarray) -> np.ndarray:
    """(S, 12) cosine and sine of each harmonic; 0 where the time of day or year is unknown."""
    angles = np.hstack(
        [2 * np.pi * (count[:, None] % 1) * np.arange(1, n + 1) for count, n in _each(elapsed)]
    )
    return np.nan_to_num(np.stack([np.cos(angles), np.sin(angles)], -1).reshape(len(elapsed), -1))


def fit_cycles(
    elapsed: np.ndarray, field: np.ndarray, seen: np.ndarray | None = None
) -> np.ndarray:
    """(12, N) amplitudes of `waves` in a complete field (S, N), of which some cells were `seen`.

    Alternate days, or years, give two estimates. Each harmonic is shrunk by how far they agree,
    apart for the network's common cycle and for the sites' departures from it.
    """
    design, amplitudes = waves(elapsed), np.zeros((2 * sum(HARMONICS), field.shape[1]))
    field, first = field - field.mean(0), 0
    for count, harmonics in _each(elapsed):
        columns, first = slice(first, first + 2 * harmonics), first + 2 * harmonics
        if not np.ptp(count) >= LEAST_CYCLES:
            continue
        odd = np.floor(count - count[0]) % 2 == 1
        if _goes_round(count[odd]) and _goes_round(count[~odd]):
            rows, terms, steady = _whitened(count, design[:, columns], field)
            halves = [_regress(terms[half], steady[half]) for half in (odd[rows], ~odd[rows])]
            common = [half.mean(1, keepdims=True) for half in halves]
            own = [half - shared for half, shared in zip(halves, common, strict=True)]
            departures = np.mean(own, axis=0)
            if seen is not None:
                weights = np.where(seen[rows] & seen[rows - 1], 1.0, FILLED_WEIGHT)
                apart = steady - steady.mean(1, keepdims=True)
                departures = _regress_each(terms, apart, weights)
            amplitudes[columns] = _agreement(*common) * np.mean(common, axis=0)
            amplitudes[columns] += _agreement(*own) * departures
            field = field - design[:, columns] @ amplitudes[columns]
    return amplitudes


def _whitened(
    count: np.ndarray, design: np.ndarray, field: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The steps that follow another, less what persists of it, as by Cochrane and Orcutt.

    A level that drifts or wanders is a sawtooth within each cycle, which would pass for waves.
    """
    apart = np.diff(count)
    rows = 1 + np.flatnonzero(apart < 1.5 * np.median(apart))
    left = field - (design - design.mean(0)) @ _regress(design, field)
    kept = np.clip(1 - np.var(left[rows] - left[rows - 1]) / (2 * left.var() + 1e-300), 0, 1)
    return rows, design[rows] - kept * design[rows - 1], field[rows] - kept * field[rows - 1]


def _each(elapsed: np.ndarray) -> list[tuple[np.ndarray, int]]:
    return list(zip(elapsed.T, HARMONICS, strict=True))


def _goes_round(count: np.ndarray) -> bool:
    """Whether the phases are evenly enough spread for the waves not to be extrapolated."""
    phases = np.unique((count % 1).round(3) % 1)
    if len(phases) < 2:
        return False
    intervals = np.diff(phases, append=phases[0] + 1)
    return bool(intervals.max() <= max(0.15, 1.1 * np.median(intervals)))


def _regress(design: np.ndarray, field: np.ndarray) -> np.ndarray:
    # With few steps in a cycle, some harmonics coincide; the cut-off shares their amplitude out.
    return np.linalg.pinv(design - design.mean(0), rcond=1e-3) @ field


def _regress_each(design: np.ndarray, field: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`_regress` with weights (S, N) of each site's own."""
    design = np.column_stack([design - design.mean(0), np.full(len(design), design.std())])
    pairs = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    grams = (weights.T @ pairs).reshape(-1, design.shape[1], design.shape[1])
    inverses = np.linalg.pinv(grams, rcond=1e-6, hermitian=True)
    return np.einsum("nab,bn->an", inverses, design.T @ (weights * field))[:-1]


def _agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    mean = (first + second) / 2
    signal, total = (
        product.reshape(len(mean) // 2, -1).sum(1) for product in (first * second, mean**2)
    )
    return np.clip(signal / np.maximum(total, 1e-300), 0, 1).repeat(2)[:, None]
