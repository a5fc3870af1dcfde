"""What either way of fitting returns."""

from dataclasses import dataclass

from torch import Tensor

from spadapt.basis.problem import BasisFit
from spadapt.fitting.search import Choice, Trials
from spadapt.space.field import FieldModel
from spadapt.space.model import ResidualModel


@dataclass(frozen=True)
class Solution:
    """A model, with the basis fit and the completed training residuals (T, N) behind it.

    Attributes:
        trial: The default model as fitted without the validation period, if there was one.
    """

    model: ResidualModel
    choice: Choice
    fit: BasisFit
    completed: Tensor
    search_seconds: float
    trials: Trials
    trial: FieldModel | None = None
