"""The default fit's first stage: site biases, two Matérn kernels, and completed residuals."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner, Factored
from spadapt.space.fitting.likelihood import KernelFit, fit_kernel
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import Neighbourhoods

READINGS_FOR_BIAS = 4  # with fewer, a site's bias cannot be told from the weather


@dataclass(frozen=True)
class Stationary:
    """Training residuals split as offset + bias (N,) + anomalies (T, N).

    Attributes:
        effective_parameters: Of the kernel that has the fewest fields to learn from, times its
            share of the variance.
        anomalies: With each gap at its conditional mean.
        gap_variance: (N,) what those means lack of a site's own variance; see `left_out`.
        bias_variance: (N,) what the gaps add to the posterior variance of the bias.
    """

    fine: KernelFit
    bias_kernel: MaternKernel
    effective_parameters: float
    offset: float
    bias: Tensor
    bias_variance: Tensor
    anomalies: Tensor
    missing: Tensor
    gap_variance: Tensor


class _Completed(NamedTuple):
    """See `Stationary`."""

    bias: Tensor
    bias_variance: Tensor
    gap_variance: Tensor
    anomalies: Tensor


def fit_stationary(sites: Sites, residuals: Tensor, neighbourhoods: Neighbourhoods) -> Stationary:
    return fit_periods(sites, residuals, neighbourhoods, [len(residuals)])[0]


def fit_periods(
    sites: Sites, residuals: Tensor, neighbourhoods: Neighbourhoods, ends: list[int]
) -> list[Stationary]:
    """For the steps up to each of the ascending `ends`, from one pass over the gaps.

    The offset and the kernels are those of all the steps; so few numbers leak next to nothing.
    """
    missing = residuals.isnan()
    offset = float(residuals.nanmean())
    centred = residuals - offset
    readings = (~missing).sum(0)
    enough, has_bias = readings >= READINGS_FOR_BIAS, has_biases(readings.cpu().numpy())
    rough_bias = torch.zeros_like(centred[0])
    if has_bias:
        rough_bias = _site_effects(centred).masked_fill(~enough, torch.nan)
    fine = fit_kernel(sites, centred - rough_bias, None, neighbourhoods)
    lasting = fit_kernel(sites, rough_bias[None], fine, neighbourhoods) if has_bias else fine

    periods = [
        _Completed._make([*centred.new_zeros(3, len(sites)), centred[:end].clone()]) for end in ends
    ]
    for members, own in neighbourhoods.every_piece if has_bias or missing.any() else []:
        near = sites[members]
        matrices = fine.kernel(near, near), lasting.kernel(near, near) if has_bias else None
        found = _completed(*matrices, centred[:, members], ends)
        for wholes, parts in zip(periods, found, strict=True):
            for whole, part in zip(wholes, parts, strict=True):
                whole[..., members[own]] = part[..., own]

    def split(bias: Tensor, unknown: Tensor, left_out: Tensor, anomalies: Tensor) -> Stationary:
        is_shared = has_bias and len(bias) > 1
        share = float(bias.var() / (bias.var() + anomalies.var())) if is_shared else 1.0
        parameters = np.nan_to_num(share).item() * lasting.effective_parameters
        kernels = fine, lasting.kernel if has_bias else fine.kernel.scaled(0.0), parameters
        gaps = missing[: len(anomalies)]
        return Stationary(*kernels, offset, bias, unknown, anomalies, gaps, left_out)

    return [split(*period) for period in periods]


def has_biases(readings: np.ndarray) -> bool:
    """Whether most readings come from sites that have enough of them, given (N,) counts."""
    return bool(2 * readings[readings >= READINGS_FOR_BIAS].sum() >= readings.sum())


def left_out(factored: Factored, steps: Tensor) -> Tensor:
    """(n,) each site's share of gaps, times the variance of a lone gap there.

    What is unknown in the middle of a wide gap is as smooth as the field. On the diagonal it would
    be a false nugget, whereas this adds exactly what EM does in the metric of the covariance.
    """
    return steps.isnan().double().mean(0) / factored.precision.diagonal()


def _site_effects(centred: Tensor) -> Tensor:
    """(N,) site means, allowing for which steps each site reported in; NaN with no reading."""
    effects = centred.nanmean(0)
    for _ in range(3):
        steps = (centred - effects).nanmean(1, keepdim=True)
        effects = (centred - steps).nanmean(0)
    return effects


def _completed(
    covariance: Tensor, prior: Tensor | None, steps: Tensor, ends: list[int]
) -> Iterator[_Completed]:
    """EM's E step at one piece, for each period. `prior` is the biases' covariance, if any."""
    bias = bias_variance = nothing = torch.zeros_like(steps[0])
    if not steps.isnan().any():
        for end in ends:
            bias = nothing if prior is None else _bias_without_gaps(covariance, steps[:end], prior)
            yield _Completed(bias, nothing, nothing, steps[:end] - bias)
        return
    factored, spells = Factored(covariance), []
    prior_precision = None if prior is None else Factored(prior).precision
    information, pull = torch.zeros_like(covariance), nothing
    for start, end in pairwise([0, *ends]):
        spells.append(spell := Conditioner(factored, steps[start:end]))
        if prior_precision is not None:
            information = information + spell.information()
            pull = pull + factored.precision @ spell.filled.sum(0)
            posterior = Factored(information + prior_precision).precision
            # Only what the gaps add is kept. The rest, about G / T, is as smooth as G: on the
            # diagonal it would be a false nugget.
            complete = Factored(end * factored.precision + prior_precision).precision
            bias, bias_variance = posterior @ pull, (posterior - complete).diagonal().clamp_min(0.0)
        anomalies = torch.cat([spell.shifted(bias).filled for spell in spells])
        yield _Completed(bias, bias_variance, left_out(factored, steps[:end]), anomalies)


def _bias_without_gaps(covariance: Tensor, steps: Tensor, prior: Tensor) -> Tensor:
    """The posterior mean from one factorisation: B (B + G / T)⁻¹ times the sites' means."""
    of_means = Factored(torch.add(prior, covariance, alpha=1 / len(steps)))
    return prior @ of_means.solve(steps.mean(0)[:, None])[:, 0]
