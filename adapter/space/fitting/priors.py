"""What is expected of a kernel's parameters before any reading is seen.

The numbers were chosen on simulated surveys of 40 to 300 sites with up to 40 features.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites


@dataclass(frozen=True)
class _Group:
    """Log-scale parameters of one kind, for residuals of variance 1 on a network of extent 1.

    Attributes:
        mean, own, shared: Each departs from the mean by about `own`, and all of them together by
            about `shared`.
        degrees: Of those departures' t distribution. A field may be far smoother than is usual.
        dilution: With q features, the mean is lower by this times log q, so that together they are
            expected to explain no more than one would.
        start, pull: A penalty on the squared distance from the start, against one step's deviance.
            It remains however many the steps are, since they are never independent.
        related_pull: The same when the start is a related field's fit.
        inherited: Whether that fit is the start even where it is lower than this one.
    """

    start: float | tuple[float, ...]
    mean: float | tuple[float, ...]
    own: float
    bounds: tuple[float, float]
    shared: float = 0.0
    degrees: float = 3.0
    dilution: float = 0.0
    pull: float = 0.01
    related_pull: float = 0.1
    inherited: bool = False


_GROUPS = {
    "variances": _Group(-1.0, -1.2, 1.2, (-12, 6)),
    "log_ranges": _Group((-0.7, -1.2), (-1.5, -1.8), 1, (-9, 4), related_pull=1.0, inherited=True),
    "anisotropy": _Group(0.0, 0.0, 0.5, (-3, 3), pull=0.25, related_pull=2.5, inherited=True),
    "feature_rates": _Group(
        -2.5, -0.8, 1.0, (-10, 3), shared=1.0, degrees=30, dilution=0.5, related_pull=1.0
    ),
    "level": _Group(-2.0, -1.0, 1.2, (-12, 4)),
    "slopes": _Group(-3.0, -1.2, 1.2, (-14, 4), shared=1.5, degrees=30, dilution=1.0),
    "nugget": _Group(-3.0, -1.6, 1.2, (-13, 2)),
}


class Prior:
    """Of the parameters as the one vector that the optimiser wants.

    Attributes:
        centre: (p,) about their most likely values.
        bounds: (2, p) that keep the arithmetic sound.
    """

    def __init__(self, sites: Sites, n_fields: float, related: dict[str, Tensor] | None) -> None:
        dims, features = sites.points.shape[1], sites.features.shape[1]
        self._shapes = {
            "variances": (2,),
            "log_ranges": (2,),
            "anisotropy": (2, dims, dims),
            "feature_rates": (2, features),
            "level": (),
            "slopes": (features,),
            "nugget": (),
        }
        self._share = 1 / n_fields if related is None else 0.0
        vectors, whiteners, bounds = [], [], []
        for name, shape in self._shapes.items():
            group = _GROUPS[name]
            pull = group.pull if related is None else group.related_pull
            start, mean, pulls, degrees = (
                sites.points.new_tensor(each).expand(shape).flatten()
                for each in (group.start, group.mean, pull, group.degrees)
            )
            mean = mean - group.dilution * math.log(max(features, 1))
            if related is not None:
                # What the other field did not need must not start so small as to have no gradient.
                least, theirs = (
                    start.minimum(mean) if group.dilution else start,
                    related[name].flatten(),
                )
                start = theirs if group.inherited else theirs.maximum(least)
            covariance = torch.diag(group.own**2 + 0 * mean) + group.shared**2
            values, axes = torch.linalg.eigh(covariance)
            whiteners.append(axes * values.rsqrt() @ axes.T)
            vectors.append(torch.stack([start, mean, pulls, degrees]))
            bounds += [group.bounds] * len(start)
        self._start, self._mean, self._pulls, self._degrees = torch.cat(vectors, dim=1)
        self._whitener, self.bounds = torch.block_diag(*whiteners), np.array(bounds).T
        _, gradient, curvature = self.penalty(self._mean)
        self.centre = self._mean - torch.linalg.solve(curvature, gradient)

    def penalty(self, flat: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """What is added to a step's mean deviance, with its gradient and a curvature."""
        away, scores = flat - self._start, self._whitener @ (flat - self._mean)
        degrees, counts = self._degrees, self._share * (self._degrees + 1)
        value = self._pulls @ away.square() + counts @ torch.log1p(scores.square() / degrees)
        weighted = self._whitener * counts / (degrees + scores.square())
        gradient = self._pulls * away + weighted @ scores
        return value, 2 * gradient, 2 * (self._pulls.diag() + weighted @ self._whitener)

    def split(self, flat: Tensor) -> dict[str, Tensor]:
        parts = flat.split([math.prod(shape) for shape in self._shapes.values()], -1)
        return {
            name: part.reshape((*flat.shape[:-1], *shape))
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }
