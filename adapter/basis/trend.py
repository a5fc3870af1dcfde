"""The residual-trend network μ, its warm-up, and the trend step (T)."""

import copy
import itertools
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor, nn

from spadapt.basis.bernoulli import pseudo_response
from spadapt.settings import TrendSettings

_CHUNK_CELLS = 2**21


class TrendNetwork(nn.Module):
    """A small perceptron from a cell's covariates to its trend, which starts at zero.

    Calling it takes raw (T, N, p) covariates to a float64 (T, N) trend.
    """

    centre: Tensor
    scale: Tensor

    def __init__(self, centre: Tensor, scale: Tensor, hidden: Sequence[int], seed: int = 0) -> None:
        super().__init__()
        self.register_buffer("centre", centre)
        self.register_buffer("scale", scale)
        generator = torch.Generator().manual_seed(seed)
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for inputs, outputs in itertools.pairwise([len(centre), *hidden, 1]):
            bound = inputs**-0.5 if len(self.weights) < len(hidden) else 0.0
            for group, shape in ((self.weights, (outputs, inputs)), (self.biases, (outputs,))):
                start = torch.empty(shape, dtype=torch.float32)
                group.append(start.uniform_(-bound, bound, generator=generator).to(centre.device))

    def forward(self, covariates: Tensor) -> Tensor:
        if covariates.shape[-1] != len(self.centre):
            raise ValueError(
                f"The trend was trained on {len(self.centre)} covariates, "
                f"and was given {covariates.shape[-1]}."
            )
        cells = _cell_chunks(covariates)
        trend = torch.cat([self.of_standardised(self.standardise(chunk)) for chunk in cells])
        return trend.reshape(covariates.shape[:-1])

    def standardise(self, covariates: Tensor) -> Tensor:
        """Float32 inputs of the first layer. A missing covariate takes its training mean."""
        precision = torch.promote_types(covariates.dtype, torch.float32)
        centred = covariates - self.centre.to(precision)
        return centred.div_(self.scale.to(precision)).float().nan_to_num_(nan=0.0)

    def of_standardised(self, inputs: Tensor) -> Tensor:
        """The trend for inputs that have been through `standardise`."""
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            inputs = nn.functional.linear(
                nn.functional.gelu(inputs) if layer else inputs, weight, bias
            )
        return inputs[..., 0].double()

    def state(self) -> dict[str, Tensor]:
        """Named tensors from which `from_state` rebuilds the network."""
        return dict(self.state_dict())

    @classmethod
    def from_state(cls, state: Mapping[str, Tensor]) -> "TrendNetwork":
        """The frozen network that gave this `state`."""
        layers = sum(name.startswith("biases.") for name in state)
        hidden = [len(state[f"biases.{layer}"]) for layer in range(layers - 1)]
        network = cls(state["centre"].clone(), state["scale"].clone(), hidden)
        network.load_state_dict(state)
        return network.requires_grad_(False)


class TrendTrainer:
    """A trend network with its optimiser and its standardised training covariates."""

    def __init__(self, covariates: Tensor, settings: TrendSettings, seed: int) -> None:
        self.network = TrendNetwork(*moments(covariates), settings.hidden, seed)
        self._settings = settings
        self._seed = seed
        self._inputs = covariates.new_empty(covariates.shape, dtype=torch.float32)
        for raw, inputs in zip(_cell_chunks(covariates), _cell_chunks(self._inputs), strict=True):
            inputs.copy_(self.network.standardise(raw))
        self._chunk_rows = max(1, _CHUNK_CELLS // covariates[0].numel())
        self._optimiser = self._new_optimiser()

    def fork(self) -> "TrendTrainer":
        """A trainer that starts from these weights and leaves them as they are."""
        other = copy.copy(self)
        other.network = copy.deepcopy(self.network)
        other._optimiser = other._new_optimiser()
        return other

    def warm_up(self, residuals: Tensor, labels: Tensor | None, batch_size: int) -> None:
        """Stage 1: minimise the task loss (squared error, or BCE) with no basis yet."""
        baseline = None if labels is None else pseudo_response(labels) - residuals

        def slope(rows: Tensor, trend: Tensor) -> Tensor:
            if labels is None or baseline is None:
                return trend - residuals[rows]
            return (baseline[rows] + trend).sigmoid() - labels[rows]

        generator = torch.Generator().manual_seed(self._seed)
        for _ in range(self._settings.warmup_epochs):
            order = torch.randperm(len(residuals), generator=generator).to(residuals.device)
            for batch in order.split(batch_size):
                self.descend(batch, slope)

    def descend(self, batch: Tensor, slope: Callable[[Tensor, Tensor], Tensor]) -> None:
        """One step on a loss whose derivative by the trend is `slope(rows, trend)`, NaN in gaps."""
        cells = len(batch) * self._inputs.shape[1]
        with torch.enable_grad():
            for rows in batch.split(self._chunk_rows):
                trend = self.network.of_standardised(self._inputs.index_select(0, rows))
                trend.backward(slope(rows, trend.detach()).nan_to_num(nan=0.0) / cells)
        self._optimiser.step()
        self._optimiser.zero_grad()

    @torch.no_grad()
    def evaluate(self, batch: Tensor | None = None) -> Tensor:
        """The trend at the given training steps, by default all of them."""
        if batch is None:
            chunks = iter(self._inputs.split(self._chunk_rows))
        else:
            chunks = (self._inputs.index_select(0, rows) for rows in batch.split(self._chunk_rows))
        return torch.cat([self.network.of_standardised(chunk) for chunk in chunks])

    def frozen(self) -> TrendNetwork:
        """A copy of the network that tracks no gradients."""
        return copy.deepcopy(self.network).requires_grad_(False)

    def _new_optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.network.parameters(), lr=self._settings.learning_rate)


def _cell_chunks(covariates: Tensor) -> Sequence[Tensor]:
    width = covariates.shape[-1]
    return covariates.reshape(-1, width).split(max(1, _CHUNK_CELLS // width))


def moments(covariates: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and standard deviation of each covariate, summed in float64 a chunk at a time."""
    chunks = _cell_chunks(covariates)

    def total(term: Callable[[Tensor], Tensor]) -> Tensor:
        return torch.stack([term(chunk.double()).nansum(dim=0) for chunk in chunks]).sum(dim=0)

    count = total(lambda chunk: ~chunk.isnan()).clamp(min=1)
    centre = total(lambda chunk: chunk) / count
    spread = (total(lambda chunk: (chunk - centre).square_()) / count).sqrt()
    return centre, torch.where(spread > 1e-12 * centre.abs(), spread, 1.0)
