"""The estimator's arguments, checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from spadapt.settings import AdmmSchedule, BasisSettings, SearchSettings, TrendSettings

FAMILIES = ("gaussian", "bernoulli", "multiclass", "multilabel")
TRANSFORMS = ("auto", "none", "sqrt", "log")


@dataclass(frozen=True)
class Options:
    """See `SpatialAdapter` for their meanings."""

    rank: Any
    smoothness: Any
    sparsity: Any
    n_trials: int
    family: str
    solver: str
    fine_scale: bool
    temporal: Any
    limits: Any
    period: Any
    transform: str
    robust: bool
    builtin_trend: bool
    schedule: AdmmSchedule
    trend: TrendSettings
    basis: BasisSettings
    search: SearchSettings
    device: Any
    random_state: Any
    progress: bool

    def __post_init__(self) -> None:
        rank_is_valid = self.rank in ("auto", "variance") or _at_least(self.rank, 0, Integral)
        self._require("rank", rank_is_valid, "a whole number from 0, 'variance' or 'auto'")
        for name in ("smoothness", "sparsity"):
            value = getattr(self, name)
            self._require(name, value == "auto" or _at_least(value, 0), "0 or more, or 'auto'")
        self._require("n_trials", _at_least(self.n_trials, 1, Integral), "a whole number from 1")
        for name, choices in (
            ("family", FAMILIES),
            ("solver", ("auto", "admm", "direct")),
            ("fine_scale", (True, False)),
            ("builtin_trend", (True, False)),
            ("temporal", ("auto", True, False)),
            ("transform", TRANSFORMS),
            ("robust", (True, False)),
        ):
            self._require(name, getattr(self, name) in choices, f"one of {choices}")
        for name, kind in (
            ("schedule", AdmmSchedule),
            ("trend", TrendSettings),
            ("basis", BasisSettings),
            ("search", SearchSettings),
        ):
            self._require(name, isinstance(getattr(self, name), kind), f"a spadapt.{kind.__name__}")
        seed_is_valid = self.random_state is None or _at_least(self.random_state, 0, Integral)
        self._require("random_state", seed_is_valid, "a whole number from 0, or None")
        self._check_quantity()

    @property
    def given_limits(self) -> tuple[float, float] | None:
        """The limits, with an infinity for an open side; None if they are left to the data."""
        if self.limits is None:
            return None
        lower, upper = self.limits
        lower = -math.inf if lower is None else float(lower)
        return lower, math.inf if upper is None else float(upper)

    @property
    def searches(self) -> bool:
        return "auto" in (self.rank, self.smoothness, self.sparsity)

    @property
    def fits_builtin_trend(self) -> bool:
        """A plane suits neither labels nor directions."""
        return self.builtin_trend and self.family == "gaussian" and self.period is None

    def draw_seed(self) -> int:
        if self.random_state is None:
            return int(np.random.default_rng().integers(2**31))
        return int(self.random_state) % 2**32

    def _check_quantity(self) -> None:
        is_pair = self.limits is None or _are_limits(self.limits)
        self._require("limits", is_pair, "(lower, upper), each a number or None")
        lower, upper = self.given_limits or (-math.inf, math.inf)
        self._require("limits", lower < upper, "(lower, upper) with lower below upper")
        limited = math.isfinite(lower) or math.isfinite(upper)
        if self.period is not None:
            self._require(
                "period", _at_least(self.period, 0) and self.period > 0, "above 0, or None"
            )
        bent = limited or self.transform in ("sqrt", "log")
        if self.period is not None and bent:
            raise ValueError("a direction has no limits and no transform; give period alone")
        if self.family != "gaussian" and (bent or self.period is not None):
            raise ValueError(
                f"limits, period and transform are for readings, not for family={self.family!r}"
            )

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise ValueError(f"{name} must be {wanted}, not {getattr(self, name)!r}")


def _at_least(value: Any, least: int, kind: Any = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and least <= value < math.inf


def _are_limits(limits: Any) -> bool:
    if not isinstance(limits, Sequence | np.ndarray) or len(limits) != 2:
        return False
    return all(limit is None or isinstance(limit, Real) for limit in limits)
