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
        mean, own, shared: They are normal about the mean. Each departs from it by the standard
            deviation `own`, and all of them together by `shared`.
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
    dilution: float = 0.0
    pull: float = 0.01
    related_pull: float = 0.1
    inherited: bool = False


_GROUPS = {
    "variances": _Group(-1.0, -1.2, 1.2, (-12, 6)),
    "log_ranges": _Group((-0.7, -1.2), (-1.5, -1.8), 1, (-9, 4), related_pull=1.0, inherited=True),
    "anisotropy": _Group(0.0, 0.0, 0.5, (-3, 3), pull=0.25, related_pull=2.5, inherited=True),
    "feature_rates": _Group(-2.5, -0.8, 1.0, (-10, 3), shared=1.0, dilution=0.5, related_pull=1.0),
    "level": _Group(-2.0, -1.0, 1.2, (-12, 4)),
    "slopes": _Group(-3.0, -1.2, 1.2, (-14, 4), shared=1.5, dilution=1.0),
    "nugget": _Group(-3.0, -1.6, 1.2, (-13, 2)),
}


class Prior:
    """Of the parameters as the one vector that the optimiser wants.

    Attributes:
        centre: (p,) their most likely values.
        penalty: (p, p) quadratic form about those, which is added to the mean deviance of a step.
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
        centres, penalties, bounds = [], [], []
        for name, shape in self._shapes.items():
            group = _GROUPS[name]
            start, mean = (
                sites.points.new_tensor(each).expand(shape).flatten()
                for each in (group.start, group.mean)
            )
            mean = mean - group.dilution * math.log(max(features, 1))
            identity = torch.diag(torch.ones_like(start))
            if related is None:
                precision = torch.linalg.inv(group.own**2 * identity + group.shared**2) / n_fields
                penalty = precision + group.pull * identity
                centre = torch.linalg.solve(penalty, precision @ mean + group.pull * start)
            else:
                # What the other field did not need must not start so small as to have no gradient.
                least = start.minimum(mean) if group.dilution else start
                centre, penalty = related[name].flatten(), group.related_pull * identity
                centre = centre if group.inherited else centre.maximum(least)
            centres.append(centre)
            penalties.append(penalty)
            bounds += [group.bounds] * centre.numel()
        self.centre, self.penalty = torch.cat(centres), torch.block_diag(*penalties)
        self.bounds = np.array(bounds).T

    def split(self, flat: Tensor) -> dict[str, Tensor]:
        parts = flat.split([math.prod(shape) for shape in self._shapes.values()], -1)
        return {
            name: part.reshape((*flat.shape[:-1], *shape))
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }
