"""Parameter counts of both stages, taken from the modules that the wheat experiment trains."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from pydantic import PositiveInt
from torch import nn

from spadapt import AdmmSchedule, Panel
from spadapt.backbones.vision.encoders import architecture
from spadapt.backbones.vision.head import build_head
from spadapt.backbones.vision.patches import PATCH_SIZE
from spadapt.datasets.gwhd import patch_sites
from spadapt.datasets.provenance import Provenance, fingerprint
from spadapt.experiments.combinations import BCE_ROWS, ENCODERS, Need, is_paper_adapter
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.wheat.first_stage import EncoderWithHead


@dataclass(frozen=True)
class RandomLabels:
    """A few grids of coin flips. The size of a model does not depend on what it is fitted to."""

    kind = "coin flips"

    def provenance(self) -> Provenance:
        return Provenance(title="no data", checksum=fingerprint(), stand_in=False)

    def load(self, seed: int) -> Panel:
        sites = patch_sites()
        return Panel(np.random.default_rng(seed).integers(0, 2, (4, len(sites))), sites)


@dataclass(frozen=True)
class ParameterCountProtocol:
    """Needs neither photographs nor weights. `ranks` gives each backbone's K."""

    needs = (
        Need("dataset", "no data", ("null",), lambda data: isinstance(data, RandomLabels)),
        Need("backbone", "an encoder", ENCODERS, lambda model: isinstance(model, EncoderWithHead)),
        Need(
            "adapter",
            "the paper's adapter for binary labels, with its trend",
            ("unreg", "reg", *BCE_ROWS),
            lambda row: is_paper_adapter(row, "bernoulli") and row.solver != "direct",
        ),
    )
    unused = ("rank", "schedule")

    ranks: dict[str, PositiveInt]

    def run(self, job: Job) -> Outcome:
        if job.backbone.name not in self.ranks:
            raise ValueError(
                f"Give this encoder's K with '+protocol.ranks={{{job.backbone.name}: 155}}'."
            )
        encoder = architecture(job.backbone.name)
        with torch.device("meta" if encoder.n_features else "cpu"), torch.no_grad():
            network = encoder.trim(encoder.build()).eval()
            patch = torch.zeros(3, PATCH_SIZE, PATCH_SIZE)
            n_features = encoder.n_features or encoder.encode(network, patch).shape[-1]
            frozen = {"backbone": network, "head": build_head(n_features)}
        labels = job.dataset.load(job.seed)
        shape = (labels.n_steps, labels.n_sites, n_features)
        panel = labels.replace(covariates=np.zeros(shape, dtype=np.float32))
        one_iteration = replace(
            job.adapter,
            rank=self.ranks[job.backbone.name],
            schedule=AdmmSchedule(min_iterations=1, max_iterations=1),
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "no spatial signal")  # true of coin flips
            adapter = one_iteration.fit(panel, panel, job.seed, job.device).model
        counts = {name: _count(module) for name, module in frozen.items()}
        counts |= {"trend": _count(adapter.trend_), "basis": adapter.basis_.size}
        details = {"rank": adapter.rank_, "parameters": counts}
        return Outcome(scores={}, details=details)


def _count(module: nn.Module) -> int:
    return sum(parameter.numel() for parameter in module.parameters())
