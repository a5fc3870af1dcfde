"""What a fitted model remembers of its search and its solver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Choice:
    """K, λ₁ and λ₂."""

    rank: int
    smoothness: float
    sparsity: float


Trials = dict[Choice, float]  # the loss of each choice, in the order tried


@dataclass(frozen=True)
class AdmmTrace:
    """How an ADMM run went. Norms are on the solver's scale: standardised residuals, or logits.

    Attributes:
        primal: ‖Z − R‖ after each iteration, each row as of its latest batch.
        dual: ρ‖Z − previous Z‖ at each iteration.
        converged: Whether the stopping rule ended the run, and not the limit on iterations.
        off_basis_max: Largest absolute entry of Z P⊥ at the end.
        off_basis_relative: ‖Z P⊥‖ / ‖Z‖ at the end.
        basis_steps: Basis steps that were computed.
        basis_seconds: Wall time of all those steps.
        seconds_per_sweep: Mean wall time of an iteration.
    """

    primal: NDArray[np.float64]
    dual: NDArray[np.float64]
    converged: bool
    off_basis_max: float
    off_basis_relative: float
    basis_steps: int
    basis_seconds: float
    seconds_per_sweep: float
