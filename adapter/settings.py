"""Groups of options for `SpatialAdapter`, each checked when it is made."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

BCE_VARIANTS = ("variance", "taylor", "irls")
CRITERIA = ("rmse", "covfrob", "sv")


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
        criterion: Validation score to minimise: "rmse", "covfrob" or "sv".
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


def _require_number(name: str, value: object, *, allow_zero: bool) -> None:
    number = float(value) if isinstance(value, Real) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        wanted = "zero or more" if allow_zero else "above zero"
        raise ValueError(f"{name} must be a finite number, {wanted}, not {value!r}.")


def _require_count(name: str, value: object, *, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
