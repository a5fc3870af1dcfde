"""Which parts of a fitted model are in use, in words."""

import numpy as np

from spadapt.model.base import Fitted
from spadapt.model.model import Model
from spadapt.response.quantities import Direction
from spadapt.rivals.gaps import KINDS
from spadapt.rivals.leaning import Leaning
from spadapt.space.field import FieldModel
from spadapt.time.dynamics import Dynamics

NOTABLE = 0.05  # a rival's weight


def parts_of(model: Fitted) -> dict[str, str]:
    """For a direction, those of its first component."""
    first, count = model.processes[0], len(model.network)
    mean = [stage.describe() for stage in model.mean] + ["the baseline"] * model.needs_baseline
    mean += first.mean.describe()
    space = f"a basis of rank {first.choice.rank}"
    if isinstance(first.space, FieldModel):
        space = "site biases, Matérn kernels" + f", {space}" * bool(first.choice.rank)
        space += ", in tiles" * (count > first.space.tiling.dense_limit)
    parts = {"sites": f"{count:,}", "mean": ", ".join(mean) or "none", "space": space}
    if not isinstance(model, Model):
        return parts
    return parts | {
        "time": _in_time(first.dynamics) if first.dynamics else "each step alone",
        "scale": _scale(model),
        "faults": "screened" if any(model.detectors) else "not screened",
        "leans on": _leaning(first.dynamics.leaning if first.dynamics else None),
        "intervals": "split-conformal" if model.conformal else "plug-in",
    }


def _scale(model: Model) -> str:
    if isinstance(quantity := model.quantity, Direction):
        return f"a direction with period {quantity.circle.period:g}"
    scale = quantity.scale
    words = [{1.0: "as read", 0.0: "logarithm"}.get(scale.power, f"power {scale.power:g}")]
    limits = ("at least", scale.lower), ("at most", scale.upper)
    words += [f"{side} {limit:g}" for side, limit in limits if np.isfinite(limit)]
    words += ["one for each site"] * bool(model.processes[0].site_scales)
    words += ["a running total"] * model.is_total
    return ", ".join(words + ["with a point mass at the limit"] * bool(quantity.point_mass))


def _in_time(dynamics: Dynamics) -> str:
    terms = dynamics.terms
    used = {
        f"an autoregression of order {terms.order}": True,
        "moving levels": True,
        "fixed cycles": dynamics.cycles.any(),
        "a weekly cycle": dynamics.week,
        f"a changing cycle of {terms.period} steps": terms.period,
        "travelling patterns": dynamics.advection.any(),
        "site-to-site links": len(dynamics.links),
        "lags of the inputs": len(dynamics.inputs),
    }
    return ", ".join(name for name, is_used in used.items() if is_used)


def _leaning(leaning: Leaning | None) -> str:
    """The leading rival in each kind of gap, with the rivals' largest share there."""
    found = []
    for kind, weights in zip(KINDS, leaning.weights if leaning else (), strict=False):
        if leaning and (share := weights.sum(1).max()) >= NOTABLE:
            rival = leaning.names[weights.sum(0).argmax()]
            found.append(f"{rival} (up to {share:.0%} in {kind}s)")
    return "; ".join(found) or "no simple method"
