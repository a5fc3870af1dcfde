"""The arguments of `SpatialAdapter` and their groups, each with its check."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np

BCE_VARIANTS = ("variance", "taylor", "irls")
CRITERIA = ("rmse", "covfrob", "sv")
FAMILIES = ("gaussian", "bernoulli", "multiclass", "multilabel")
TRANSFORMS = ("auto", "none", "sqrt", "log")


@dataclass(frozen=True, kw_only=True)
class AdmmSchedule:
    """The schedule of the paper's Algorithm 1. The defaults are those of its Weather2K runs.

    Attributes:
        rho: Weight of the coupling between the consensus and the residuals (ρ).
        batch_size: Steps drawn for each iteration (L).
        max_iterations: The most iterations to run.
        min_iterations: Iterations to run before the stopping rule applies.
        tolerance: Stop once both ADMM residuals are below tolerance × (1 + 10 ‖R‖).
        basis_every: Iterations between basis steps.
        freeze_after: Iterations after which the basis no longer changes.
    """

    rho: float = 5.0
    batch_size: int = 128
    max_iterations: int = 3000
    min_iterations: int = 100
    tolerance: float = 1e-4
    basis_every: int = 5
    freeze_after: int = 100

    def __post_init__(self) -> None:
        _require_number("rho", self.rho, allow_zero=False)
        _require_number("tolerance", self.tolerance, allow_zero=True)
        _require_count("min_iterations", self.min_iterations, least=0)
        for name in ("batch_size", "max_iterations", "basis_every", "freeze_after"):
            _require_count(name, getattr(self, name), least=1)


@dataclass(frozen=True, kw_only=True)
class TrendSettings:
    """The residual-trend network, which is trained when a panel has covariates.

    The default model of readings solves for one layer of fixed units, and so heeds only `hidden`.

    Attributes:
        hidden: Width of each hidden layer; empty for a linear trend.
        learning_rate: Adam's step size, in the warm-up and in the trend step.
        warmup_epochs: Passes over the training steps before the basis is fitted.
    """

    hidden: tuple[int, ...] = (64,)
    learning_rate: float = 1e-3
    warmup_epochs: int = 5

    def __post_init__(self) -> None:
        # YAML and JSON hand over lists, which would make equal settings compare unequal.
        object.__setattr__(self, "hidden", tuple(self.hidden))
        for width in self.hidden:
            _require_count("Each width in hidden", width, least=1)
        _require_number("learning_rate", self.learning_rate, allow_zero=False)
        _require_count("warmup_epochs", self.warmup_epochs, least=0)


@dataclass(frozen=True, kw_only=True)
class BasisSettings:
    """How the basis is aimed, and how much of it is kept.

    Attributes:
        bce_variant: Target of the Bernoulli basis step: "variance", "taylor" or "irls".
        shrinkage: Subtracted from each score variance in the closed-form covariance (τ).
        variance_share: Share of the variance that `rank="variance"` keeps.
    """

    bce_variant: str = "variance"
    shrinkage: float = 0.0
    variance_share: float = 0.9

    def __post_init__(self) -> None:
        _require_choice("bce_variant", self.bce_variant, BCE_VARIANTS)
        _require_number("shrinkage", self.shrinkage, allow_zero=True)
        _require_number("variance_share", self.variance_share, allow_zero=False)
        if self.variance_share > 1:
            raise ValueError(f"variance_share must be at most 1, not {self.variance_share!r}.")


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """The search for the penalties that are left at "auto".

    Attributes:
        criterion: Validation score to minimise: "rmse", "covfrob" or "sv". It applies to the
            paper's model at a fixed rank.
        penalty_range: Lowest and highest penalty to try, on a log scale.
    """

    criterion: str = "rmse"
    penalty_range: tuple[float, float] = (1e-4, 1e8)

    def __post_init__(self) -> None:
        _require_choice("criterion", self.criterion, CRITERIA)
        object.__setattr__(self, "penalty_range", tuple(self.penalty_range))
        for bound in self.penalty_range:
            _require_number("Each end of penalty_range", bound, allow_zero=False)
        if len(self.penalty_range) != 2 or self.penalty_range[0] > self.penalty_range[1]:
            raise ValueError(f"penalty_range must be (low, high), not {self.penalty_range!r}.")


def _require_number(name: str, value: Any, *, allow_zero: bool) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf and (value or allow_zero)):
        wanted = "zero or more" if allow_zero else "above zero"
        raise ValueError(f"{name} must be a finite number, {wanted}, not {value!r}.")


def _require_count(name: str, value: object, *, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


@dataclass(kw_only=True, eq=False, repr=False)
class Arguments:
    """See `SpatialAdapter` for their meanings."""

    rank: int | Literal["auto", "variance"] = "auto"
    smoothness: float | Literal["auto"] = "auto"
    sparsity: float | Literal["auto"] = "auto"
    n_trials: int = 16
    family: str = "gaussian"
    solver: str = "auto"
    fine_scale: bool = True
    temporal: bool | Literal["auto"] = "auto"
    limits: tuple[float | None, float | None] | None = None
    period: float | None = None
    transform: Literal["auto", "none", "sqrt", "log"] = "auto"
    robust: bool = True
    builtin_trend: bool = False
    schedule: AdmmSchedule = AdmmSchedule()
    trend: TrendSettings = TrendSettings()
    basis: BasisSettings = BasisSettings()
    search: SearchSettings = SearchSettings()
    device: Any = "auto"
    random_state: int | None = None
    progress: bool = False


@dataclass(kw_only=True)
class Options(Arguments):
    """The arguments, checked; scikit-learn wants no checks in an estimator's own constructor."""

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
        for name in ("schedule", "trend", "basis", "search"):
            kind = type(getattr(Arguments, name))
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
        """A plane does not suit directions."""
        return self.builtin_trend and self.period is None

    def with_rank_rule(self) -> Self:
        """A rank chosen for prediction may be near N, and leave a trend nothing to learn."""
        return replace(self, rank="variance") if self.rank == "auto" else self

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
        is_positive = self.period is None or (_at_least(self.period, 0) and self.period > 0)
        self._require("period", is_positive, "above 0, or None")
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
