"""The Kalman filter, the smoother and posterior samples of a `System`, for any pattern of gaps.

Readings are exact, so only the gaps are unknown. In order of time their precision is banded: a gap
meets those of the p steps before and after it. One sweep forward factors that matrix and is the
filter; one sweep back solves it and is the smoother. A step costs the cube of the gaps in its
window, and the whole is linear in the steps. This is the square-root information form of the
filter and of the Rauch–Tung–Striebel smoother; see Rue and Held (2005), "Gaussian Markov Random
Fields", section 2.3.

The slow terms are built from the filter's own means, which depend on earlier readings alone. Given
those, they are known numbers, and all that follows is exact Gaussian conditioning.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrmm, dtrsm, dtrsv
from scipy.linalg.lapack import dlauum, dpotrf, dtrtri

from spadapt.data.timeline import Timeline
from spadapt.time.memory import Memory
from spadapt.time.system import System

STORED_ENTRIES = 2**26  # factors beyond this are not kept, but made again on the way back
_NOTHING = np.zeros(0)


class Series(NamedTuple):
    """What the filter runs on, and the known mean around it. The arrays are (S, n).

    Attributes:
        values: Anomalies, NaN in gaps.
        forcing: The known part of each step's mean.
        nudging: At a site that has long been silent, the slow terms would feed on their own
            estimates, and could wander off. They learn `nudging[0]` × the estimate + `nudging[1]`.
        mean: What was taken from the residuals to leave the anomalies.
        inputs: (q, S, n) scaled and completed.
        input_anomalies: The same, less their usual values.
        baseline: Completed.
        bias_variance: (n,) or (S, n) what is unknown of the bias in `mean`.
    """

    timeline: Timeline
    values: np.ndarray
    forcing: np.ndarray
    nudging: tuple[np.ndarray, np.ndarray] | None = None
    mean: np.ndarray = _NOTHING
    inputs: np.ndarray = _NOTHING
    input_anomalies: np.ndarray = _NOTHING
    baseline: np.ndarray = _NOTHING
    bias_variance: np.ndarray = _NOTHING


class _Window(NamedTuple):
    """The gaps of the latest steps, given the readings so far: N(L⁻ᵀz, (LLᵀ)⁻¹)."""

    cells: np.ndarray  # n × (place of the step in the window) + site
    factor: np.ndarray  # L
    whitened: np.ndarray  # z


class _Link(NamedTuple):
    """A step's gaps, given the readings and the next gaps u: N(L⁻ᵀ(z − Wᵀu), (LLᵀ)⁻¹)."""

    step: int
    factor: np.ndarray  # L
    below: np.ndarray  # W, the rest of L's columns in the window's factor
    whitened: np.ndarray  # z


_EMPTY = _Window(np.empty(0, dtype=int), np.empty((0, 0)), np.empty(0))


class Moments(NamedTuple):
    """Means and variances (S, n), and the covariance among each step's gaps."""

    mean: np.ndarray
    variance: np.ndarray
    covariances: dict[int, np.ndarray]


@dataclass(frozen=True)
class Filtered:
    """Each step given itself and earlier steps. The arrays are (S, n).

    Attributes:
        innovation: Expected innovation.
        error, error_variance: Of each reading, predicted from all the others so far; NaN in gaps.
        offset: The innovation if every gap in the window were 0.
        windows: Those of the steps at which the smoother may resume the sweep forward.
        links: What the smoother needs of the steps since the last of them.
    """

    system: System
    series: Series
    moments: Moments
    innovation: np.ndarray
    error: np.ndarray
    error_variance: np.ndarray
    offset: np.ndarray
    windows: dict[int, _Window]
    links: list[_Link]

    def release(self) -> None:
        """Free the links, which only joint draws need again; those then make them anew."""
        self.windows[len(self.offset)] = _EMPTY
        self.links.clear()


def kalman_filter(
    system: System,
    series: Series,
    *,
    causal: bool = False,
    keep_covariances: bool = False,
    variances: bool = True,
    errors: bool = True,
) -> Filtered:
    """Sweep forward. With `causal` it prepares nothing for a sweep back.

    The sweep back needs neither the gaps' `variances` nor the readings' `errors`. Each costs about
    as much as the factors, and is NaN if it is not asked for.
    """
    n, order, gaps = len(system), system.terms.order, np.isnan(series.values)
    mean, ages = np.nan_to_num(series.values), series.timeline.age.tolist()
    variance, precision = (np.full(gaps.shape, 0.0 if x else np.nan) for x in (variances, errors))
    # What the readings add is known beforehand. One product for all steps is many times quicker
    # than one for each, which would spend its time fetching the matrices.
    offset = mean - series.forcing - system.from_lags(mean, series.timeline.age)
    innovation, nudging = np.empty_like(offset), series.nudging
    learned = (mean if nudging is None else nudging[0] * mean + nudging[1]) @ system.modes
    memory, window = Memory(system.terms, n, system.start_weight), _EMPTY
    covariances, windows, stored = {}, {0: window}, 0
    links: list[_Link] = []
    for step, (tick, age) in enumerate(series.timeline.steps()):
        if stored > STORED_ENTRIES:
            windows[step], links, stored = window, [], 0
        recalled, depth = memory.recall(tick, age), min(age, order)
        if age:
            offset[step] -= system.from_slow_terms(recalled)
        innovation[step], missing, earlier = offset[step], gaps[step].nonzero()[0], window.cells
        window, weighted = _absorb(system, window, depth, missing, offset[step])
        if len(window.cells):
            estimates = dtrsv(window.factor, window.whitened, lower=True, trans=True)
            effects = _rows(system.coupling(depth).effect, earlier)
            innovation[step] += estimates[: len(earlier)] @ effects
            if errors and len(missing) < n:
                precision[step] = _lost_to_gaps(window, weighted, gaps[step])
            if count := len(missing):
                mean[step, missing] = own = estimates[-count:]
                innovation[step, missing] += own
                taken = own if nudging is None else nudging[0][step, missing] * own
                learned[step] += taken @ _rows(system.modes, missing)
            if variances and count:
                root = dtrtri(window.factor[-count:, -count:], lower=True)[0]
                variance[step, missing] = np.einsum("ij,ij->j", root, root)
                if keep_covariances:
                    covariances[step] = root.T @ root
            window, made = _release(window, step, ages, order, n, link=not causal)
            links += made
            stored += sum(link.factor.size + link.below.size for link in made)
        memory.learn(tick, age, learned[step])
    left_out = precision, precision
    if errors:
        left_out = _leave_one_out(system, series, innovation, precision)
    results = Moments(mean, variance, covariances), innovation, *left_out
    return Filtered(system, series, *results, offset, windows, links)


def rts_smoother(filtered: Filtered, *, keep_covariances: bool = False) -> Moments:
    """Sweep back. With later gaps u and G = −L⁻ᵀWᵀ: E = L⁻ᵀz + G E[u], V = (LLᵀ)⁻¹ + G V[u] Gᵀ."""
    gaps = np.isnan(filtered.series.values)
    mean, variance, covariances = filtered.moments.mean.copy(), np.zeros(gaps.shape), {}
    later, (own, across, beyond) = np.empty(0), np.empty((3, 0, 0))
    for step, factor, below, whitened in _links_backward(filtered):
        width, count = below.shape
        beyond = _leading(own, across, beyond, width)
        root = dtrtri(factor, lower=True)[0]
        later = np.concatenate([(whitened - later[:width] @ below) @ root, later[:width]])
        gain = dtrmm(-1.0, root, below, side=1, lower=True).T if width else below.T
        across = gain @ beyond
        # Any asymmetry left by rounding would grow from step to step, so half of V is mirrored.
        half = dlauum(root, lower=True, overwrite_c=True)[0]
        half.flat[:: count + 1] /= 2
        half += across @ gain.T / 2
        own = half + half.T
        mean[step, gaps[step]], variance[step, gaps[step]] = later[:count], own.diagonal()
        if keep_covariances:
            covariances[step] = own
    return Moments(mean, variance, covariances)


def draw_gaps(
    filtered: Filtered, n_samples: int, rng: np.random.Generator
) -> Iterator[tuple[int, np.ndarray]]:
    """Joint draws (gaps, n_samples) given all steps, latest first: backward sampling."""
    later = np.empty((0, n_samples))
    for step, factor, below, whitened in _links_backward(filtered):
        later, noise = later[: len(below)], rng.standard_normal((len(factor), n_samples))
        pull = whitened[:, None] - below.T @ later + noise
        drawn = dtrsm(1.0, factor, pull.T, side=1, lower=True, overwrite_b=True).T
        later = np.vstack([drawn, later])
        yield step, drawn


def _leading(own: np.ndarray, across: np.ndarray, beyond: np.ndarray, width: int) -> np.ndarray:
    """The first `width` rows and columns of [[own, across], [acrossᵀ, beyond]]."""
    count = len(own)
    if width <= count:
        return own[:width, :width]
    joint, rest = np.empty((width, width)), width - count
    joint[:count, :count], joint[count:, count:] = own, beyond[:rest, :rest]
    joint[:count, count:], joint[count:, :count] = across[:, :rest], across[:, :rest].T
    return joint


def _absorb(
    system: System, window: _Window, depth: int, missing: np.ndarray, offset: np.ndarray
) -> tuple[_Window, np.ndarray]:
    """Add a step, whose innovation e = offset + B u brings BᵀPB to the precision of the gaps u.

    The gaps' rows of BᵀP are returned too.
    """
    kept = len(window.cells)
    if not kept + len(missing):
        return window, window.factor
    coupling = system.coupling(depth)
    cells = np.concatenate([window.cells, missing + depth * len(system)])
    precision, weighted = _block(coupling.gram, cells).T, _rows(coupling.weighted, cells)
    pull = -(weighted @ offset)
    if kept:
        # LAPACK forms UUᵀ at a third of a product's cost, and L read backward is such a U.
        precision[:kept, :kept] += dlauum(window.factor[::-1, ::-1])[0][::-1, ::-1]
        pull[:kept] += window.factor @ window.whitened
    factor, failed = dpotrf(precision, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the gaps' precision is singular; use temporal=False")
    return _Window(cells, factor, dtrsv(factor, pull, lower=True)), weighted


def _rows(matrix: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """At ascending cells. Those of empty steps follow each other, and need no copy."""
    return matrix[cells[0] : cells[-1] + 1] if _is_range(cells) else matrix.take(cells, 0)


def _block(matrix: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A copy of those rows and columns."""
    rows = _rows(matrix, cells)
    return _rows(rows.T, cells).T.copy() if _is_range(cells) else rows.take(cells, 1)


def _is_range(cells: np.ndarray) -> bool:
    return len(cells) > 1 and cells[-1] - cells[0] < len(cells)


def _lost_to_gaps(window: _Window, weighted: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """(n,) minus what the window's gaps take from the precision of each of the latest readings."""
    lost, readings = np.zeros(len(gaps)), weighted.compress(~gaps, axis=1).T
    taken = dtrsm(1.0, window.factor, readings, side=1, lower=True, trans_a=True, overwrite_b=True)
    lost[~gaps] = -np.einsum("ij,ij->i", taken, taken)
    return lost


def _release(
    window: _Window, step: int, ages: list[int], order: int, n: int, link: bool = True
) -> tuple[_Window, list[_Link]]:
    """Integrate out the steps that no later step depends on: the oldest, or all at a run's end."""
    depth, links = min(ages[step], order), []
    ends = step + 1 == len(ages) or not ages[step + 1]
    for oldest in range(step - depth, step + 1 if ends else step - order + 1):
        cells, factor, whitened = window
        count = int(cells.searchsorted(n))
        if count and link:
            own, below = factor[:count, :count].copy("F"), factor[count:, :count].copy("F")
            links.append(_Link(oldest, own, below, whitened[:count]))
        window = _Window(cells[count:] - n, factor[count:, count:], whitened[count:])
    return window, links


def _links_backward(filtered: Filtered) -> Iterator[_Link]:
    yield from reversed(filtered.links)
    system, ages = filtered.system, filtered.series.timeline.age.tolist()
    order, starts = system.terms.order, sorted(filtered.windows)
    for start, stop in zip(starts[-2::-1], starts[:0:-1], strict=True):
        window, links = filtered.windows[start], []
        for step in range(start, stop):
            missing = np.isnan(filtered.series.values[step]).nonzero()[0]
            depth = min(ages[step], order)
            window, _ = _absorb(system, window, depth, missing, filtered.offset[step])
            window, made = _release(window, step, ages, order, len(system))
            links += made
        yield from reversed(links)


def _leave_one_out(
    system: System, series: Series, innovation: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A reading's score (P e)ᵢ over its precision: Pᵢᵢ, less what the window's gaps took."""
    score, first = np.empty_like(innovation), series.timeline.age == 0
    for steps, depth in ((first, 0), (~first, min(series.timeline.age.max(), system.terms.order))):
        of_step = system.coupling(int(depth)).weighted[-len(system) :]
        score[steps] = innovation[steps] @ of_step
        precision[steps] += of_step.diagonal()
    precision[np.isnan(series.values)] = np.nan
    variance = 1 / np.maximum(precision, 1e-300)
    return score * variance, variance
