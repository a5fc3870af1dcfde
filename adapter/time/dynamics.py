"""The fitted model in time, and how it is set up at any frame of sites."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from spadapt.data.calendar import Clock, Instants
from spadapt.data.fading import faded_sums
from spadapt.data.timeline import Timeline
from spadapt.mean.residuals import Residuals
from spadapt.rivals.leaning import Leaning
from spadapt.time.cycles import waves
from spadapt.time.frame import Frame
from spadapt.time.inputs import UsualInputs, completed
from spadapt.time.kalman import Series
from spadapt.time.memory import Memory, Terms
from spadapt.time.system import System
from spadapt.time.volatility import Volatility
from spadapt.time.weeks import Week

JITTER = 1e-8  # keeps Σ invertible when sites all but repeat each other


@dataclass(frozen=True)
class Innovations:
    """Σ = (1 − weight) T C Tᵀ + weight · sample.

    C is the spatial model's covariance, and T shrinks each mode by how well the past predicts it.
    With independent steps T is the identity, and Σ is the covariance of a step alone.

    Attributes:
        log_ratios: (knots,) log of a mode's innovation variance over its variance under C.
        sample: (N, N) second moment of the training innovations; unused if `weight` is 0.
    """

    log_ratios: np.ndarray
    weight: float
    sample: np.ndarray

    def covariance(self, frame: Frame, knot_weights: np.ndarray) -> np.ndarray:
        smooth = _rescaled(frame.anomaly_covariance, frame, knot_weights @ self.log_ratios)
        smooth[np.diag_indices_from(smooth)] *= 1 + JITTER
        if not self.weight:
            return smooth
        known = frame.known
        change = self.weight * (self.sample[np.ix_(frame.ids, frame.ids)] - smooth[known][:, known])
        if known.all():
            return smooth + change
        # A new site keeps its regression on the known ones.
        carry = np.linalg.solve(smooth[known][:, known], smooth[known])
        return smooth + carry.T @ change @ carry


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A vector autoregression of the anomalies, whose coefficients depend on the spatial scale.

    Attributes:
        bridge: The most absent steps that are put back; a longer absence is a break.
        instants: Of the training steps, by which a panel's are recognised.
        start_weight: (levels,) see `Memory`.
        readings: (N,) how many each training site had.
        knots: Log eigenvalues of the fine kernel, between which coefficients are interpolated.
        gains: (1 + q, 1 + terms, knots) for the anomalies and each input. The first column is for
            the site's bias, or for the input at the step itself; the rest are for the `terms`.
        strides: (d, dimensions) the short way along each axis over which slopes are taken.
        advection: (k, d, knots) gains of the first k lags' slopes, by which patterns travel.
        links: (k, N, N) free coefficients of the first k lags, at the training sites.
        cycles: (12, N) amplitudes of the residuals' fixed cycles.
        start_gains: (q,) coefficient of each input at a step that has no past.
        local_gains: (q,) coefficient of the part of an input that kriging does not carry to a site.
        patience: Steps of silence after which a site's slow terms begin to follow its neighbours.
        nudging_onset: The share of a site's recent readings that must be missing for that.
        fading, fading_power: Steps without any reading over which the slow terms stop taking in the
            forecasts, and how abruptly, so that whatever the fit, a forecast stays bounded.
        week: The residuals' weekly cycle, if they have one.
        leaning: On simple rivals, in the kinds of gap where they did better.
        room: The share that is kept of the spatial model's room for the biases to move.
        start_ratios: (knots,) log of a mode's variance at a run's first step over that in space.
            If None, that step has the spatial model's covariance as it is.
        lasting_share, persistence: Of the kriging error at a new site, the share of variance that
            never changes, and the correlation of the rest from one step to the next.
        learned_share: Of the median site's training readings is enough to have learned a bias.
        least_bias_share: Even among unbiased stations, a new one's bias may have this share of
            the variance of a step's error.
        spans: Of a memory's mean age leave a thousandth.
    """

    clock: Clock
    bridge: int
    instants: np.ndarray
    terms: Terms
    start_weight: np.ndarray
    readings: np.ndarray
    knots: np.ndarray
    gains: np.ndarray
    strides: np.ndarray
    advection: np.ndarray
    links: np.ndarray
    cycles: np.ndarray
    inputs: UsualInputs
    start_gains: np.ndarray
    local_gains: np.ndarray
    innovations: Innovations
    volatility: Volatility
    week: Week | None = None
    leaning: Leaning | None = None
    room: float = 1.0
    start_ratios: np.ndarray | None = None
    lasting_share: float = 0.0
    persistence: float = 0.0
    patience: float = 40.0
    fading: float = 300.0
    fading_power: float = 4.0
    nudging_onset: float = 0.5
    learned_share: float = 0.5
    least_bias_share: float = 0.5
    spans: float = 7.0

    def timeline(self, times: np.ndarray, bridge: np.ndarray | None = None) -> Timeline:
        """Raises `UnusableTimesError` unless the times lie on the training clock."""
        ticks, elapsed = self.clock.ticks(times), self.clock.elapsed(times)
        trained = np.isin(Instants.of(times).values, self.instants)
        return Timeline.of(ticks, elapsed, self.bridge if bridge is None else bridge, trained)

    def system(self, frame: Frame) -> System:
        """The frame keeps the last one, since setting it up may cost more than a prediction."""
        if self not in frame.system:
            frame.system = {self: self._system(frame)}
        return frame.system[self]

    def _system(self, frame: Frame) -> System:
        knot_weights, places = interpolation_weights(frame, self.knots), np.flatnonzero(frame.known)
        # Links were fitted together, so a part of them would not do.
        count = len(self.links) if len(places) == self.cycles.shape[1] else 0
        links = np.zeros((max(count, len(self.advection)), len(frame), len(frame)))
        modes = frame.spectrum[1]
        if self.advection.any():
            slopes = frame.slopes(self.strides).swapaxes(1, 2) @ modes
            for link, gains in zip(links, self.advection @ knot_weights.T, strict=False):
                link += (slopes * gains[:, None]).sum(0) @ modes.T
        if count:
            links[:count, places[:, None], places] += self.links[:, frame.ids[:, None], frame.ids]
        innovation = self.innovations.covariance(frame, knot_weights)
        first = self._first_step(frame, knot_weights, innovation)
        gains = self.gains[0, 1:] @ knot_weights.T
        return System(self.terms, modes, gains, links, innovation, first, self.start_weight)

    def _first_step(
        self, frame: Frame, knot_weights: np.ndarray, innovation: np.ndarray
    ) -> np.ndarray:
        """The covariance of a step that has no past, made to agree with that of the innovations.

        Were it far looser in any direction, the smoother would blame it for the next step's news.
        """
        first = self.marginal(frame)
        if self.start_ratios is None:
            return first
        if self.innovations.weight:
            alike = _rescaled(innovation, frame, knot_weights @ -self.innovations.log_ratios)
            first = first + alike - frame.anomaly_covariance
        if self.start_ratios.any():
            first = _rescaled(first, frame, knot_weights @ self.start_ratios)
        return first

    @property
    def reach(self) -> int:
        """Steps that the rivals draw on, and the slowest memory for all but a thousandth."""
        slowest = max(self.terms.ages.max(), self.patience, 1 / self.volatility.slow)
        return max(round(self.spans * slowest), self.leaning.reach if self.leaning else 0)

    def series(
        self,
        frame: Frame,
        record: Residuals,
        causal: bool = False,
        evidence: np.ndarray | None = None,
    ) -> Series:
        """A record at the frame's sites, split into its known mean and its anomalies.

        If it is part of a longer record, `evidence` is that of the whole, or if `causal` of the
        steps before it.
        """
        timeline, residuals, layers = record.timeline, record.values, record.layers
        mean = self._usual_mean(frame, timeline)
        totals = repeat(None) if evidence is None else iter(evidence)
        bias, bias_variance = self._unlearned_biases(frame, residuals - mean, causal, next(totals))
        mean += bias
        usual = self.inputs.usual(frame, timeline)
        inputs = self.inputs.scaled(layers) - usual
        for centre, anomalies in zip(usual, inputs, strict=True):
            shift, _ = self._unlearned_biases(frame, anomalies, causal, next(totals))
            centre += shift
            anomalies[:] = completed(frame, anomalies - shift)
        values, alone = residuals - mean, np.tensordot(self.start_gains, inputs, 1)
        alone += (frame.model.blend.persistence - 1) * frame.biases
        forcing = np.where(timeline.age[:, None], self._forcing(frame, timeline, inputs), alone)
        filtered = timeline, values, forcing, self._nudging(frame, values, alone)
        baseline = np.nan_to_num(layers[0])
        if 0 in self.inputs.layers:
            baseline = usual[0] + inputs[0]
        if record.discount is not None:
            baseline = baseline - np.nan_to_num(record.discount)
        return Series(*filtered, mean, usual + inputs, inputs, baseline, bias_variance)

    def evidence(self, frame: Frame, record: Residuals) -> np.ndarray | None:
        """(1 + q, 2, n) what a record says of the unlearned biases; those of its parts add up.

        These biases are all that a prediction draws from steps beyond the model's `reach`.
        """
        learned = self._earlier_readings(frame) >= self._enough_readings
        if learned.all():
            return None
        timeline = record.timeline
        residuals = record.values - self._usual_mean(frame, timeline)
        inputs = self.inputs.scaled(record.layers) - self.inputs.usual(frame, timeline)
        return np.array([_departures(frame, each, learned).sum(1) for each in (residuals, *inputs)])

    def marginal(self, frame: Frame) -> np.ndarray:
        """(n, n) covariance of a step of which nothing else is known."""
        if self.room == 1:
            return frame.marginal
        return self.room * frame.marginal + (1 - self.room) * frame.anomaly_covariance

    def _usual_mean(self, frame: Frame, timeline: Timeline) -> np.ndarray:
        mean = (
            frame.model.offset + frame.biases + waves(timeline.elapsed) @ frame.carry(self.cycles)
        )
        if self.week is not None:
            phases = self.week.phases(timeline)
            mean += frame.carry(self.week.means)[phases] * (phases >= 0)[:, None]
        return mean

    def _earlier_readings(self, frame: Frame) -> np.ndarray:
        earlier = np.zeros(len(frame))
        earlier[frame.known] = self.readings[frame.ids]
        return earlier

    @cached_property
    def _enough_readings(self) -> float:
        return float(np.median(self.readings[self.readings > 0])) * self.learned_share

    def _unlearned_biases(
        self, frame: Frame, anomalies: np.ndarray, causal: bool, totals: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Posterior mean and variance of the bias at new or seldom seen sites; 0 at the others.

        The evidence is a site's departures from what the others imply, which persist in time.
        """
        earlier = self._earlier_readings(frame)
        learned = earlier >= self._enough_readings
        if learned.all():
            return np.zeros(len(frame)), np.zeros(len(frame))
        if causal:
            before = 0 if totals is None else totals[:, None]
            totals = before + _departures(frame, anomalies, learned).cumsum(1)
        elif totals is None:
            totals = _departures(frame, anomalies, learned).sum(1)
        count, summed = totals

        def independent(readings: np.ndarray) -> np.ndarray:
            worth = (1 - self.persistence) / (1 + self.persistence)
            return np.minimum(readings, 1 + worth * (readings - 1))

        noise, prior = frame.unexplained(learned, self.least_bias_share)
        evidence = independent(count) / noise
        variance = ~learned / (1 / prior + independent(earlier) / noise + evidence)
        return variance * evidence * summed / np.maximum(count, 1), variance

    def _forcing(self, frame: Frame, timeline: Timeline, inputs: np.ndarray) -> np.ndarray:
        """(S, n) the part of each step's mean that does not depend on the readings."""
        modes, gains = frame.spectrum[1], self.gains @ interpolation_weights(frame, self.knots).T
        forcing = np.tile(frame.biases @ modes * gains[0, 0], (len(timeline), 1))
        # The built-in trend is often all cycle, and leaves only rounding errors here.
        if np.abs(inputs).max(initial=0.0) > 1e-10:
            rotated = np.moveaxis(inputs @ modes, 0, 1)
            forcing += (rotated * gains[1:, 0]).sum(1)
            memory = Memory(self.terms, rotated[0].size, self.start_weight)
            of_terms = np.moveaxis(gains[1:, 1:], 1, 0).reshape(-1, len(frame))
            for step, (tick, age) in enumerate(timeline.steps()):
                recalled = memory.recall(tick, age).reshape(of_terms.shape)
                forcing[step] += np.einsum("kn,kn->n", recalled, of_terms)
                memory.learn(tick, age, rotated[step].reshape(-1))
        return forcing @ modes.T

    def kept(self, lead: np.ndarray) -> np.ndarray:
        """The share of a forecast that the slow terms take in."""
        return np.exp(-((lead / self.fading) ** self.fading_power))

    def _nudging(
        self, frame: Frame, values: np.ndarray, alone: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Draw a gap toward its prediction from its own step, the more the longer the silence."""
        gaps, weight = np.isnan(values), np.zeros(values.shape)
        reporting, rate = ~gaps.all(1), 1 / self.patience
        silence = faded_sums(rate * gaps[reporting], rate)
        beyond = np.maximum(silence - self.nudging_onset, 0) / (1 - self.nudging_onset)
        weight[reporting] = beyond**2 * gaps[reporting]
        kriged, steps = alone.copy(), weight.any(1)
        kriged[steps] += frame.fill((values - alone)[steps], self.marginal(frame))
        weight += 1 - self.kept(leads(gaps))[:, None]
        return (1 - weight, weight * kriged) if weight.any() else None


def _rescaled(covariance: np.ndarray, frame: Frame, log_ratios: np.ndarray) -> np.ndarray:
    """With the variance of each of the frame's modes multiplied by its (n,) ratio."""
    modes = frame.spectrum[1]
    root = modes * np.exp(log_ratios / 2) @ modes.T
    return root @ covariance @ root


def _departures(frame: Frame, anomalies: np.ndarray, learned: np.ndarray) -> np.ndarray:
    """(2, S, n) a 1 for each reading, and its departure from what the `learned` sites imply."""
    departures = anomalies - frame.fill(np.where(learned, anomalies, np.nan))
    return np.stack([~np.isnan(departures), np.nan_to_num(departures)])


def leads(gaps: np.ndarray) -> np.ndarray:
    """(S,) steps since the last that had a reading."""
    steps = np.arange(len(gaps))
    return steps - np.maximum.accumulate(np.where(gaps.all(1), -1, steps))


def interpolation_weights(frame: Frame, knots: np.ndarray) -> np.ndarray:
    """(n, knots) weights that interpolate from the knots to the frame's modes."""
    scales = frame.spectrum[0]
    return np.column_stack([np.interp(scales, knots, peak) for peak in np.eye(len(knots))])
