"""The default fit's first stage: site biases, two Matérn kernels, and completed residuals."""

from dataclasses import dataclass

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
        gap_variance: (N,) what the gaps add to a site's second moment beyond those means.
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


def fit_stationary(
    sites: Sites, residuals: Tensor, neighbourhoods: Neighbourhoods, fine: KernelFit | None = None
) -> Stationary:
    """With `fine`, that kernel is taken as it is."""
    missing = residuals.isnan()
    offset = float(residuals.nanmean())
    centred = residuals - offset
    readings = (~missing).sum(0)
    enough, has_bias = readings >= READINGS_FOR_BIAS, has_biases(readings.cpu().numpy())
    rough_bias = torch.zeros_like(centred[0])
    if has_bias:
        rough_bias = _site_effects(centred).masked_fill(~enough, torch.nan)
    fine = fine or fit_kernel(sites, centred - rough_bias, None, neighbourhoods)
    lasting = fit_kernel(sites, rough_bias[None], fine, neighbourhoods) if has_bias else fine
    bias_kernel = lasting.kernel if has_bias else None

    bias, bias_variance, gap_variance = torch.zeros_like(centred[0]).repeat(3, 1)
    anomalies = centred.clone()
    pieces = neighbourhoods.every_piece if has_bias or missing.any() else []
    for members, own in pieces:
        near, tile, local = sites[members], members[own], centred[:, members]
        matrix = fine.kernel(near, near)
        covariance = Factored(matrix) if local.isnan().any() else matrix
        if bias_kernel is not None:
            prior = bias_kernel(near, near)
            if local.isnan().any():
                mean, variance = _bias_posterior(Conditioner(covariance, local), prior)
            else:
                mean, variance = _bias_without_gaps(matrix, local, prior), 0 * prior[0]
            bias[tile], bias_variance[tile], local = mean[own], variance[own], local - mean
        anomalies[:, tile], gap_variance[tile] = fill_gaps(covariance, local, own)
    bias_kernel = bias_kernel or fine.kernel.scaled(0.0)
    share = (
        float(bias.var() / (bias.var() + anomalies.var())) if has_bias and len(bias) > 1 else 1.0
    )
    kernels = fine, bias_kernel, np.nan_to_num(share).item() * lasting.effective_parameters
    return Stationary(*kernels, offset, bias, bias_variance, anomalies, missing, gap_variance)


def has_biases(readings: np.ndarray) -> bool:
    """Whether most readings come from sites that have enough of them, given (N,) counts."""
    return bool(2 * readings[readings >= READINGS_FOR_BIAS].sum() >= readings.sum())


def fill_gaps(
    covariance: Tensor | Factored, anomalies: Tensor, own: Tensor
) -> tuple[Tensor, Tensor]:
    """EM's E step at a piece's own sites: the completed steps, and the variance they leave out."""
    if not anomalies[:, own].isnan().any():
        return anomalies[:, own], anomalies.new_zeros(int(own.sum()))
    given = Conditioner(covariance, anomalies)
    return given.filled[:, own], given.gap_covariance().diagonal()[own] / len(anomalies)


def _site_effects(centred: Tensor) -> Tensor:
    """(N,) site means, allowing for which steps each site reported in; NaN with no reading."""
    effects = centred.nanmean(0)
    for _ in range(3):
        steps = (centred - effects).nanmean(1, keepdim=True)
        effects = (centred - steps).nanmean(0)
    return effects


def _bias_posterior(given: Conditioner, prior: Tensor) -> tuple[Tensor, Tensor]:
    """Mean of a field common to all steps, and the part of its variance that is due to gaps.

    The rest, about G / T, is as smooth as G: on the diagonal it would be a false nugget.
    """
    prior_precision = _inverse(prior)
    covariance = _inverse(given.information() + prior_precision)
    complete = _inverse(len(given.missing) * given.precision + prior_precision)
    pull = given.precision @ given.filled.sum(0)
    return covariance @ pull, (covariance - complete).diagonal().clamp_min(0.0)


def _bias_without_gaps(covariance: Tensor, steps: Tensor, prior: Tensor) -> Tensor:
    """The same mean from one factorisation: B (B + G / T)⁻¹ times the sites' means."""
    of_means = Factored(torch.add(prior, covariance, alpha=1 / len(steps)))
    return prior @ of_means.solve(steps.mean(0)[:, None])[:, 0]


def _inverse(matrix: Tensor) -> Tensor:
    return Factored(matrix).precision
