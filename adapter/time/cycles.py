"""The fixed daily and yearly cycle of each site, from the days and years that have `elapsed`."""

import numpy as np

HARMONICS = (4, 2)  # of the day and of the year; finer shapes are left to the cycle's memory
LEAST_CYCLES = 1.9  # a cycle is told from weather by seeing it come again
CYCLES_FOR_DRIFT = 3.9  # with fewer, a drift and the first harmonic are too much alike


def waves(elapsed: np.ndarray) -> np.ndarray:
    """(S, 12) cosine and sine of each harmonic; 0 where the time of day or year is unknown."""
    angles = np.hstack(
        [2 * np.pi * (count[:, None] % 1) * np.arange(1, n + 1) for count, n in _each(elapsed)]
    )
    return np.nan_to_num(np.stack([np.cos(angles), np.sin(angles)], -1).reshape(len(elapsed), -1))


def fit_cycles(elapsed: np.ndarray, field: np.ndarray) -> np.ndarray:
    """(12, N) amplitudes of `waves` in a complete field (S, N).

    Alternate days, or years, give two estimates. Each harmonic is shrunk by how far they agree,
    apart for the network's common cycle and for the sites' departures from it.
    """
    design, amplitudes = waves(elapsed), np.zeros((2 * sum(HARMONICS), field.shape[1]))
    field, first = field - field.mean(0), 0
    for count, harmonics in _each(elapsed):
        columns, first = slice(first, first + 2 * harmonics), first + 2 * harmonics
        if not np.ptp(count) >= LEAST_CYCLES:
            continue
        steady = field
        if np.ptp(count) >= CYCLES_FOR_DRIFT:
            # A drift is a sawtooth within each cycle, on which both halves would agree.
            ramp = (count - count.mean()) / count.std()
            speeds = _regress(np.column_stack([ramp, design[:, columns]]), field)[0]
            steady = field - np.outer(ramp, speeds)
        odd = np.floor(count - count[0]) % 2 == 1
        if _goes_round(count[odd]) and _goes_round(count[~odd]):
            halves = [_regress(design[half, columns], steady[half]) for half in (odd, ~odd)]
            common = [half.mean(1, keepdims=True) for half in halves]
            own = [half - shared for half, shared in zip(halves, common, strict=True)]
            amplitudes[columns] = _agreed(*common) + _agreed(*own)
            field = field - design[:, columns] @ amplitudes[columns]
    return amplitudes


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


def _agreed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    mean = (first + second) / 2
    signal, total = (
        product.reshape(len(mean) // 2, -1).sum(1) for product in (first * second, mean**2)
    )
    return mean * np.clip(signal / np.maximum(total, 1e-300), 0, 1).repeat(2)[:, None]
