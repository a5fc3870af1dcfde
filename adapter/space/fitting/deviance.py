"""The deviance of a block of sites under a Matérn kernel, with its derivatives in closed form."""

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner
from spadapt.space.fitting.sampling import sample_of_steps
from spadapt.space.matern import MaternKernel

TAIL_DEGREES = 4  # steps are multivariate t, so that a few stormy ones do not decide the shape
# The curvature only steers the search, so a sample of the steps will do.
CURVATURE_STEPS, CURVATURE_READINGS = 16, 4000


def coefficients(kernel: MaternKernel) -> Tensor:
    """(..., p) the numbers that `Block` differentiates by, for a kernel or a batch of them.

    They are each field's weights on `Block`'s squared separations, then the variances.
    """
    dims = kernel.metrics.shape[-1]
    first, second = torch.triu_indices(dims, dims, device=kernel.metrics.device)
    form = (kernel.metrics @ kernel.metrics.mT)[..., first, second] * (1 + (first != second))
    weights = torch.cat([form, kernel.feature_rates.square()], -1).flatten(-2)
    rest = kernel.variances, kernel.level[..., None], kernel.slopes, kernel.nugget[..., None]
    return torch.cat([weights, *rest], -1)


class Block:
    """Zero-mean steps (T, n), with gaps, at distinct sites; one of `n_blocks` that are summed."""

    def __init__(self, sites: Sites, steps: Tensor, n_blocks: int = 1) -> None:
        self.sites, self.steps = sites, steps
        offsets = sites.points.T[:, :, None] - sites.points.T[:, None]
        first, second = torch.triu_indices(len(offsets), len(offsets), device=steps.device)
        self._separations = offsets[first] * offsets[second]
        self._regressors = torch.cat([torch.ones_like(sites.points[:, :1]), sites.features], dim=1)
        wanted = max(CURVATURE_STEPS, CURVATURE_READINGS // len(sites))
        self._sample = sample_of_steps(steps, -(-wanted // n_blocks))

    def deviance(self, coefficients: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Minus twice a step's mean log likelihood, with its gradient and its curvature."""
        features, regressors = self.sites.features, self._regressors
        sizes = [2 * (len(self._separations) + features.shape[1]), 2, regressors.shape[1], 1]
        weights, variances, slopes, nugget = coefficients.split(sizes)
        distances = self._squared_distances(weights.view(2, -1)).clamp_min_(0.0).sqrt_()
        fields = distances.neg().exp_()
        # Each field's derivative in the squared distance; where that is 0, so is its own change.
        rates = fields * (-variances / 2)[:, None, None]
        rates[0].div_(distances[0]).masked_fill_(distances[0] == 0, 0.0)
        fields[1].addcmul_(fields[1].clone(), distances[1])
        covariance = torch.tensordot(variances, fields, 1).addmm_(regressors * slopes, regressors.T)
        covariance.diagonal().add_(nugget)

        given = Conditioner(covariance, self.steps)
        value, slope, step_weights = t_deviance(given)
        gradient = [
            self._sums(rates * slope).flatten(),
            fields.flatten(1) @ slope.flatten(),
            (slope @ regressors * regressors).sum(0),
            slope.diagonal().sum()[None],
        ]
        duals = given.weights[self._sample]
        moved = [
            *(self._products(duals, rate) for rate in rates),
            duals @ fields,
            (duals @ regressors).T[..., None] * regressors.T[:, None],
            duals[None],
        ]
        return value, torch.cat(gradient), self._curvature(given, step_weights, torch.cat(moved))

    # The features' separations (x − x′)² are expanded, or each would cost passes over a matrix.

    def _squared_distances(self, weights: Tensor) -> Tensor:
        """(2, n, n) sums of the separations, with each field's weights."""
        features, count = self.sites.features, len(self._separations)
        total = torch.tensordot(weights[:, :count], self._separations, 1)
        if features.shape[1]:
            products = features * weights[:, None, count:] @ features.T
            own = products.diagonal(dim1=1, dim2=2)
            total += (own[:, None] + own[..., None]).sub_(products, alpha=2)
        return total

    def _sums(self, matrices: Tensor) -> Tensor:
        """(2, separations) sums of symmetric (2, n, n) matrices, entrywise times each of them."""
        features = self.sites.features
        along = matrices.sum(2) @ features.square() - (matrices @ features * features).sum(1)
        return torch.cat([matrices.flatten(1) @ self._separations.flatten(1).T, 2 * along], 1)

    def _products(self, rows: Tensor, matrix: Tensor) -> Tensor:
        """(separations, k, n) products of (k, n) rows with a matrix, entrywise times each."""
        x = self.sites.features.T[:, None]
        along = (rows * x**2) @ matrix - 2 * x * ((rows * x) @ matrix) + x**2 * (rows @ matrix)
        return torch.cat(
            [torch.stack([rows @ (matrix * each) for each in self._separations]), along]
        )

    def _curvature(self, given: Conditioner, step_weights: Tensor, moved: Tensor) -> Tensor:
        """The average information of Gilmour, Thompson and Cullis (1995), for t steps.

        `moved` (p, sample, n) is each derivative of the covariance times the dual weights.
        """
        sample = self._sample
        moved = moved * step_weights[sample, None].sqrt()
        degrees = TAIL_DEGREES + (~given.missing[sample]).sum(1)
        # A change of a step's size is partly taken up by its own scale.
        sizes = (moved * given.weights[sample]).sum(2) * (step_weights[sample] / degrees).sqrt()
        return (given.inner_products(sample, moved) - sizes @ sizes.T) / len(sample)


def t_deviance(given: Conditioner) -> tuple[Tensor, Tensor, Tensor]:
    """A step's mean deviance, its derivative in the covariance, and the (T,) steps' weights."""
    energy = (given.weights * given.filled).sum(1)
    degrees = TAIL_DEGREES + (~given.missing).sum(1)
    deviance = given.log_determinant() + (degrees * torch.log1p(energy / TAIL_DEGREES)).sum()
    weights = degrees / (TAIL_DEGREES + energy)
    slope = given.information().addmm_(given.weights.T * weights, given.weights, alpha=-1)
    return deviance / len(energy), slope.div_(len(energy)), weights
