"""Forecasting from the autoregression of the scores."""

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.model import ResidualModel
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.space.projection import align, complete
from spadapt.stepwise.autoregression import LEAST_STEPS, RECENT_STEPS, ScoreAutoregression


def forecast_from_scores(
    dynamics: ScoreAutoregression | None,
    model: ResidualModel,
    anchors: Sites,
    sources: Sites,
    residuals: Tensor,
    targets: Sites,
    leads: np.ndarray,
) -> tuple[Tensor, Tensor]:
    """Mean and variance (leads, M) after a history of residuals (T, n) that has some readings."""
    if dynamics is None:
        raise ValueError(
            f"forecasting needs an adapter fitted on at least {LEAST_STEPS} successive steps"
        )
    empty = residuals.isnan().all(1)
    # Empty steps at the end of the history lengthen the horizon.
    end = int((~empty).nonzero()[-1]) + 1
    horizons = torch.as_tensor(leads + len(residuals) - end, device=residuals.device)
    window = slice(max(0, end - dynamics.memory), end)
    recent = residuals[window]
    field = complete(model, anchors, sources, recent).masked_fill_(empty[window, None], torch.nan)
    missing = align(recent, sources, anchors).isnan()

    basis, longest = model.basis_at(anchors), int(horizons.max())
    mean = dynamics.means(field, basis, longest)[horizons - 1]
    variance = dynamics.variances(basis, longest)[horizons - 1]
    variance *= dynamics.volatility(field, missing, basis)
    if missing[-1].any():
        # A gap in the last step was filled in, and the error of that lingers.
        _, gap_variance = model.predict(sources, recent[-1:], anchors[missing[-1]])
        lingering = gap_variance * dynamics.persistence ** (2 * horizons[:, None])
        variance[:, missing[-1]] = torch.maximum(variance[:, missing[-1]] + lingering, gap_variance)

    known, position = anchors.find(targets)
    at_mean, at_variance = mean.new_empty(2, len(mean), len(targets))
    at_mean[:, known], at_variance[:, known] = mean[:, position], variance[:, position]
    if not known.all():
        new = targets[~known]
        at_mean[:, ~known], _ = model.predict(anchors, mean, new)
        at_variance[:, ~known] = _variance_at_new_sites(model, anchors, field, variance, new)
    return at_mean, at_variance


def _variance_at_new_sites(
    model: ResidualModel, anchors: Sites, field: Tensor, variance: Tensor, new: Sites
) -> Tensor:
    """The kriging error, plus the forecast error of the part that kriging carries over.

    The kriging error is that of recent steps: a forecast is smoother than the field will be.
    """
    recent = field[~field[:, 0].isnan()][-RECENT_STEPS // 3 :]
    kriging = model.predict(anchors, recent, new)[1].mean(0)
    _, prior = model.predict(anchors, torch.full_like(recent[:1], torch.nan), new)
    nearest = Neighbourhoods(anchors.points).nearest(new.points)
    return kriging + (1 - kriging / prior).clamp_min(0.0) * variance[:, nearest]
