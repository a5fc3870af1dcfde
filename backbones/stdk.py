"""Spatio-temporal DeepKriging: a perceptron on fixed bumps in space and in time.

A row's features depend on its site alone or its step alone, so they are computed once per site
and once per step, and the first layer is applied to those two small tables.
"""

import copy
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from spadapt import Panel

SPACE_GRIDS = (5, 9, 11)
TIME_KNOTS = (10, 15, 45)
BUMP_WIDTH = 2.5  # in knot spacings
N_SPACE_FEATURES = sum(side**2 for side in SPACE_GRIDS)
N_FEATURES = N_SPACE_FEATURES + sum(TIME_KNOTS)
CHUNK_CELLS = 1024  # small enough for the activations to stay in the processor's cache
EPOCHS_PER_LINE = 10

log = logging.getLogger(__name__)


def space_features(coords: np.ndarray) -> np.ndarray:
    """Wendland C⁴ bumps on three grids over the unit square: (N, 2) to (N, 227)."""
    if coords.shape[1] != 2:
        raise ValueError(
            f"STDK needs 2-D sites and these are {coords.shape[1]}-D; use backbone=ols."
        )
    blocks = []
    for side in SPACE_GRIDS:
        knots = np.indices((side, side)).reshape(2, -1).T / (side - 1)
        distance = np.linalg.norm(coords[:, None] - knots, axis=-1)
        r = np.minimum(distance * (side - 1) / BUMP_WIDTH, 1.0)
        blocks.append((1 - r) ** 6 * (35 * r**2 + 18 * r + 3) / 3)
    return np.hstack(blocks)


def time_features(times: np.ndarray) -> np.ndarray:
    """Gaussian bumps on three sets of knots over [0, 1]: (T,) to (T, 70)."""
    offsets = [(times[:, None] * (n - 1) - np.arange(n)) / BUMP_WIDTH for n in TIME_KNOTS]
    bumps = np.exp(-0.5 * np.hstack(offsets) ** 2)
    # Far tails would be denormal in float32, which slows matrix products many times over.
    return np.where(bumps < 1e-12, 0.0, bumps)


class FeatureTables:
    """The features of a panel's sites and of its steps, on a device."""

    def __init__(self, panel: Panel, device: torch.device) -> None:
        times = np.asarray(panel.times, dtype=float)
        self.space = torch.tensor(space_features(panel.coords), dtype=torch.float32, device=device)
        self.time = torch.tensor(time_features(times), dtype=torch.float32, device=device)


class DropoutMasks:
    """Masks cut at random offsets from one long Bernoulli sequence, drawn once per epoch.

    Each mask has independent entries, as in `nn.Dropout`, but drawing every entry afresh would
    cost about as much on a CPU as the layer's matrix product.
    """

    def __init__(self, rate: float, largest: int, rng: np.random.Generator, device: torch.device):
        kept = rng.random(4 * largest, dtype=np.float32) >= rate
        self.sequence = torch.from_numpy(kept).to(device) / (1 - rate)
        self.rng = rng

    def like(self, hidden: Tensor) -> Tensor:
        start = int(self.rng.integers(len(self.sequence) - hidden.numel()))
        return self.sequence[start : start + hidden.numel()].view_as(hidden)


class StdkNetwork(nn.Module):
    """Blocks of linear, LayerNorm, ReLU and dropout, then a linear output."""

    def __init__(self, hidden: Sequence[int]) -> None:
        super().__init__()
        widths = (N_FEATURES, *hidden, 1)
        self.linears = nn.ModuleList(nn.Linear(*shape) for shape in pairwise(widths))
        self.norms = nn.ModuleList(nn.LayerNorm(width) for width in hidden)

    def forward(
        self, tables: FeatureTables, steps: Tensor, sites: Tensor, masks: DropoutMasks | None
    ) -> Tensor:
        """The standardised response of the cells (steps[i], sites[i]), with dropout."""
        on_space, on_time, bias = self._first_layer()
        hidden = _linear_rows(tables.space, sites, on_space, bias)
        hidden += _linear_rows(tables.time, steps, on_time, None)
        return self._later_layers(hidden, masks)

    @torch.inference_mode()
    def evaluate(self, tables: FeatureTables, steps: Tensor, sites: Tensor) -> Tensor:
        """The same without dropout, a chunk of cells at a time."""
        on_space, on_time, bias = self._first_layer()
        by_site = nn.functional.linear(tables.space, on_space, bias)
        by_step = nn.functional.linear(tables.time, on_time)
        outputs = []
        for rows, columns in zip(steps.split(CHUNK_CELLS), sites.split(CHUNK_CELLS), strict=True):
            hidden = by_site.index_select(0, columns).add_(by_step.index_select(0, rows))
            outputs.append(self._later_layers(hidden, masks=None))
        return torch.cat(outputs)

    def _first_layer(self) -> tuple[Tensor, Tensor, Tensor]:
        weight, bias = self.linears[0].parameters()
        on_space, on_time = weight.split([N_SPACE_FEATURES, sum(TIME_KNOTS)], dim=1)
        return on_space, on_time, bias

    def _later_layers(self, hidden: Tensor, masks: DropoutMasks | None) -> Tensor:
        for norm, linear in zip(self.norms, islice(self.linears, 1, None), strict=True):
            hidden = norm(hidden)
            if masks is not None:
                # A mask is not negative, so it commutes with the ReLU and both can work in place.
                hidden *= masks.like(hidden)
            hidden = linear(hidden.relu_())
        return hidden.squeeze(1)


def _linear_rows(table: Tensor, rows: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    """A linear map of `table[rows]`, applied to the table or to the rows, whichever is shorter."""
    if len(table) < len(rows):
        return nn.functional.linear(table, weight, bias).index_select(0, rows)
    return nn.functional.linear(table.index_select(0, rows), weight, bias)


class ObservedCells:
    """A panel's readings as rows: step, site and standardised response."""

    def __init__(self, panel: Panel, mean: float, scale: float, device: torch.device) -> None:
        values = np.asarray(panel.values)
        steps, sites = np.nonzero(~np.isnan(values))
        self.tables = FeatureTables(panel, device)
        self.steps = torch.tensor(steps, device=device)
        self.sites = torch.tensor(sites, device=device)
        standardised = (values[steps, sites] - mean) / scale
        self.response = torch.tensor(standardised, dtype=torch.float32, device=device)


@dataclass(frozen=True)
class Stdk:
    """The STDK first stage. Panels have their sites in the unit square.

    `time` says which times an experiment puts in its panels. "steps" are the raw step numbers, as
    in the paper's runs: all but the first few lie beyond the bumps, so the fit is almost constant
    in time. "scaled" runs from 0 to 1 over the series.
    """

    dimensions = (2,)

    hidden: tuple[int, ...] = (256, 256, 128)
    dropout: float = 0.1
    learning_rate: float = 1e-3
    weight_decay: float = 1e-4
    batch_size: int = 512
    max_epochs: int = 350
    patience: int = 30
    time: Literal["steps", "scaled"] = "steps"

    def __post_init__(self) -> None:
        if min(self.batch_size, self.max_epochs, self.patience, min(self.hidden, default=0)) < 1:
            raise ValueError("batch_size, max_epochs, patience and hidden must be positive")
        if not 0 <= self.dropout < 1:
            raise ValueError(f"dropout must be at least 0 and below 1, not {self.dropout}")

    def fit(
        self, train: Panel, validation: Panel, seed: int, device: torch.device
    ) -> dict[str, np.ndarray]:
        """Train until the validation error stalls, and return the best epoch's weights."""
        values = np.asarray(train.values)
        mean, scale = float(np.nanmean(values)), float(np.nanstd(values)) or 1.0
        cells = ObservedCells(train, mean, scale, device)
        checks = ObservedCells(validation, mean, scale, device)
        network = self._network(seed).to(device)
        optimiser = torch.optim.AdamW(
            network.parameters(), self.learning_rate, weight_decay=self.weight_decay, fused=True
        )
        rng = np.random.default_rng(seed)
        losses: list[float] = []
        best_loss, best_epoch, best_state = math.inf, 0, network.state_dict()
        for epoch in range(self.max_epochs):
            self._train_epoch(network, optimiser, cells, rng)
            predicted = network.evaluate(checks.tables, checks.steps, checks.sites)
            losses.append(float(nn.functional.mse_loss(predicted, checks.response)))
            log.log(
                logging.DEBUG if epoch % EPOCHS_PER_LINE else logging.INFO,
                "STDK seed=%d, epoch %d of at most %d: validation RMSE %.4g",
                *(seed, epoch + 1, self.max_epochs, scale * losses[-1] ** 0.5),
            )
            if losses[-1] < best_loss:
                best_loss, best_epoch = losses[-1], epoch
                best_state = copy.deepcopy(network.state_dict())
            elif epoch - best_epoch >= self.patience:
                break
        if not math.isfinite(best_loss):
            raise ValueError("STDK never reached a finite validation error; lower learning_rate.")
        log.info("STDK seed=%d: kept epoch %d of %d", seed, best_epoch + 1, len(losses))
        weights = {name: tensor.cpu().numpy() for name, tensor in best_state.items()}
        return weights | {"response": np.array([mean, scale]), "validation_loss": np.array(losses)}

    def predict(
        self, weights: dict[str, np.ndarray], panel: Panel, device: torch.device
    ) -> np.ndarray:
        """The response at every step and site of `panel`, (T, N)."""
        network = self._network(seed=0).to(device)
        network.load_state_dict(
            {name: torch.tensor(weights[name]) for name in network.state_dict()}
        )
        cells = torch.arange(panel.n_steps * panel.n_sites, device=device)
        standardised = network.evaluate(
            FeatureTables(panel, device), cells // panel.n_sites, cells % panel.n_sites
        )
        mean, scale = weights["response"]
        return mean + scale * standardised.cpu().double().numpy().reshape(-1, panel.n_sites)

    def _network(self, seed: int) -> StdkNetwork:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            return StdkNetwork(self.hidden)

    def _train_epoch(
        self,
        network: StdkNetwork,
        optimiser: torch.optim.Optimizer,
        cells: ObservedCells,
        rng: np.random.Generator,
    ) -> None:
        device = cells.response.device
        masks = DropoutMasks(self.dropout, self.batch_size * max(self.hidden), rng, device)
        order = torch.from_numpy(rng.permutation(len(cells.response))).to(device)
        columns = (cells.steps, cells.sites, cells.response)
        batches = (column[order].split(self.batch_size) for column in columns)
        for steps, sites, response in zip(*batches, strict=True):
            optimiser.zero_grad()
            nn.functional.mse_loss(network(cells.tables, steps, sites, masks), response).backward()
            optimiser.step()
