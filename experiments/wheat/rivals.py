"""Two simple ways to fill in hidden patch labels, which the adapter has to beat."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from spadapt import Panel, metrics

Predictor = Callable[[Panel], np.ndarray]

# Three coefficients need no more, and the regression is refitted for every setting tried.
_REGRESSION_IMAGES = 300


@dataclass(frozen=True)
class PartlyRevealed:
    """A panel in which only some labels are left, and the others as the truth to score."""

    shown: Panel
    hidden: np.ndarray

    @classmethod
    def of(cls, panel: Panel, hide: np.ndarray) -> "PartlyRevealed":
        labels = np.asarray(panel.values)
        shown = panel.replace(values=np.where(hide, np.nan, labels))
        return cls(shown, np.where(hide, labels, np.nan))


@dataclass(frozen=True)
class Blur:
    """A Gaussian-weighted mean of the revealed cells, shrunk towards zero where there are few.

    `width` is the kernel's sd, with the image's side as 1. `shrinkage` is the weight of a zero
    at the target itself.
    """

    width: float
    shrinkage: float

    def __call__(self, values: np.ndarray, coords: np.ndarray) -> np.ndarray:
        weights = np.exp(-cdist(coords, coords, "sqeuclidean") / (2 * self.width**2))
        return np.nan_to_num(values) @ weights / (~np.isnan(values) @ weights + self.shrinkage)


@dataclass(frozen=True)
class BlurRival:
    """Blurs the revealed labels, with no use of the image.

    With `logistic`, it blurs the first stage's errors, and a logistic regression combines that
    with the first stage's logit. Every width is tried with every shrinkage.
    """

    logistic: bool
    widths: tuple[float, ...]
    shrinkages: tuple[float, ...]

    def __post_init__(self) -> None:
        if not (self.widths and self.shrinkages and min(self.widths + self.shrinkages) > 0):
            raise ValueError("A blur needs at least one width and one shrinkage, all above zero.")

    def tune(self, train: PartlyRevealed, validation: PartlyRevealed) -> tuple[Blur, Predictor]:
        """The blur with the lowest log loss on the validation images, and its predictor."""
        fit = _regress_on_blurred_errors if self.logistic else _blur_labels
        blurs = [Blur(*pair) for pair in product(self.widths, self.shrinkages)]
        return min(
            ((blur, fit(blur, train)) for blur in blurs),
            key=lambda fitted: metrics.log_loss(validation.hidden, fitted[1](validation.shown)),
        )


def _blur_labels(blur: Blur, train: PartlyRevealed) -> Predictor:
    rate = np.nanmean(train.hidden)
    return lambda panel: rate + blur(panel.values - rate, panel.coords)


def _regress_on_blurred_errors(blur: Blur, train: PartlyRevealed) -> Predictor:
    def inputs(panel: Panel) -> np.ndarray:
        errors = blur(panel.values - expit(panel.baseline), panel.coords)
        return np.column_stack([panel.baseline.ravel(), errors.ravel()])

    leading = slice(_REGRESSION_IMAGES)
    labels = train.hidden[leading].ravel()
    scored = ~np.isnan(labels)
    regression = LogisticRegression(C=100, solver="newton-cholesky")
    regression.fit(inputs(train.shown.select(leading))[scored], labels[scored])
    return lambda panel: regression.predict_proba(inputs(panel))[:, 1].reshape(panel.baseline.shape)
