"""The numbers that are fitted to the labels, and the latent model that they stand for."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from spadapt.labels.biases import SiteBiases
from spadapt.labels.link import LOGISTIC_VARIANCE, Link
from spadapt.labels.model import LatentModel
from spadapt.labels.steps import LabelSteps
from spadapt.paper.low_rank import LowRankModel
from spadapt.space.matern import MaternKernel

Parameters = dict[str, Tensor]


class Belief(NamedTuple):
    """A parameter's start and bounds, and the sd of its Gaussian prior.

    That sd is `loose` about the start, and `tight` about the value found in the training period.
    """

    start: float | tuple[float, ...]
    bounds: tuple[float, float]
    loose: float
    tight: float


# Variances are of log odds and ranges are shares of the network's extent, both on a log scale.
BELIEFS = {
    "intercepts": Belief(0.0, (-30, 30), 3.0, 0.15),
    "gains": Belief(0.0, (-30, 30), 2.0, 1.0),
    "bias_gains": Belief((1.0, 0.5), (0, 8), 1.0, 1.0),
    "amplitudes": Belief(0.0, (-3, 3), 1.0, 0.5),
    "variances": Belief(0.0, (-9, 3), 2.0, 1.5),
    "ranges": Belief((-1.5, -2.5), (-8, 2), 1.5, 0.5),
    "anisotropy": Belief(0.0, (-2, 2), 0.5, 0.1),
    "feature_rates": Belief(-2.5, (-8, 3), 2.0, 0.5),
    "level": Belief(-1.0, (-9, 3), 2.0, 0.7),
    "slopes": Belief(-3.0, (-9, 3), 2.0, 0.7),
    "basis_variance": Belief(0.0, (-9, 3), 2.0, 2.0),
    "basis_decay": Belief(1.0, (0, 3), 0.5, 0.5),
}


@dataclass(frozen=True)
class Structure:
    """What stays fixed while the parameters are fitted.

    Attributes:
        centre, spread: (G, D, P) and (G, P), which standardise the inputs for the optimiser.
        spectrum: The basis. Of its variances only the ratios are used, raised to a fitted power.
    """

    centre: Tensor
    spread: Tensor
    spectrum: LowRankModel
    biases: SiteBiases | None
    fine_scale: bool

    @classmethod
    def of(cls, steps: LabelSteps, spectrum: LowRankModel, fine_scale: bool) -> Self:
        inputs = steps.inputs.masked_fill(steps.labels.isnan()[..., None, None], torch.nan)
        centre = inputs.nanmean((0, 2)).nan_to_num(0.0)
        spread = (inputs - centre[:, None]).square().nanmean((0, 2, 3)).sqrt()
        return cls(centre, spread.nan_to_num(1.0).clamp_min(1.0), spectrum, None, fine_scale)

    def start(self, link: Link, steps: LabelSteps) -> Parameters:
        """The classes at their overall rates, and the baseline taken at its word."""
        dims, features = steps.sites.points.shape[1], steps.sites.features.shape[1]
        shapes = {
            "gains": self.spread.shape,
            "amplitudes": self.spread.shape[:1],
            "variances": (2,),
            "anisotropy": (dims, dims),
            "feature_rates": (2, features),
            "slopes": (features,),
        }
        start = {name: self.centre.new_tensor(belief.start) for name, belief in BELIEFS.items()}
        start |= {name: start[name].expand(shape).clone() for name, shape in shapes.items()}
        counts = torch.stack([(steps.labels == c).sum((0, 2)) for c in range(link.n_classes)], 1)
        start["intercepts"] = link.to_contrasts((counts.double() + 0.5).log())
        start["gains"][:, 0] = self.spread[:, 0].clamp_max(3.0)
        return start

    def model(self, parameters: Parameters) -> LatentModel:
        amplitudes = len(self.spread) * parameters["amplitudes"].softmax(0)
        shares = (parameters["basis_decay"] * self.spectrum.score_variances.log()).softmax(0)
        site_variances = parameters["basis_variance"].exp() * shares
        kernel = _kernel(parameters) if self.fine_scale else None
        variance = site_variances.sum()
        if kernel is not None:
            variance = variance + kernel.variances.sum() + kernel.level + kernel.slopes.sum()
        # Averaging over the field flattens the link. The mean's parameters are those of that
        # flattened link, which the labels pin down whatever the field's variance.
        stretch = (1 + amplitudes * variance / LOGISTIC_VARIANCE).sqrt()[:, None]
        gains = parameters["gains"] / self.spread
        score_variances = len(self.spectrum.basis) * site_variances
        return LatentModel(
            stretch * (parameters["intercepts"] - (self.centre * gains[:, None]).sum(-1)),
            stretch * gains,
            self.biases,
            stretch * parameters["bias_gains"],
            kernel,
            replace(self.spectrum, score_variances=score_variances, noise_variance=0.0),
            amplitudes,
        )


def shared_with_basis(parameters: Parameters, variance: float, share: float) -> Parameters:
    """Move a share of the Matérn part's `variance` to the basis."""
    kept = math.log(max(1 - share, 1e-3))
    moved = parameters["basis_variance"].new_tensor(math.log(share * variance))
    fine = {name: parameters[name] + kept for name in ("variances", "level", "slopes")}
    return parameters | fine | {"basis_variance": moved}


def _kernel(parameters: Parameters) -> MaternKernel:
    stretch = parameters["anisotropy"]
    shape = torch.linalg.matrix_exp((stretch + stretch.T) / 2)
    return MaternKernel(
        metrics=shape / parameters["ranges"].exp()[:, None, None],
        # Labels cannot tell a latent nugget from a smaller scale of everything else.
        nugget=stretch.new_zeros(()),
        **{n: parameters[n].exp() for n in ("variances", "feature_rates", "level", "slopes")},
    )
