"""A pretrained Chronos model, frozen, which forecasts each site from its own past."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from huggingface_hub import snapshot_download
from huggingface_hub.errors import LocalEntryNotFoundError

from spadapt import Panel

FILES = ("config.json", "model.safetensors")
SITES_PER_CALL = 64


@dataclass(frozen=True)
class Chronos:
    """The median forecast of Chronos-Bolt.

    Attributes:
        model: A repository on huggingface.co, or a folder.
        revision: The repository's commit.
        horizon: Steps in each forecast, and between forecasts.
        context: The most past steps that a forecast reads.
    """

    domain = "data"

    model: str
    revision: str | None = None
    horizon: int = 7
    context: int = 2048

    def __post_init__(self) -> None:
        if min(self.horizon, self.context) < 1:
            raise ValueError("horizon and context must be positive")

    def fetch(self) -> Path:
        """The model's folder, downloaded if it is not at hand."""
        _pipeline_class()
        if Path(self.model).is_dir():
            return Path(self.model)
        wanted: dict[str, Any] = {"revision": self.revision, "allow_patterns": list(FILES)}
        try:
            # A cluster's nodes may have no network.
            folder = Path(snapshot_download(self.model, local_files_only=True, **wanted))
            if all((folder / name).exists() for name in FILES):
                return folder
        except LocalEntryNotFoundError:
            pass
        return Path(snapshot_download(self.model, **wanted))

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Any:
        """The pipeline, which learns nothing here."""
        pipeline = _pipeline_class().from_pretrained(self.fetch())
        pipeline.model.to(device)
        return pipeline

    def forecast(self, pipeline: Any, history: Panel, device: torch.device) -> np.ndarray:
        """(horizon, N) for the steps after `history`."""
        past = torch.tensor(history.values[-self.context :].T, dtype=torch.float32)
        medians = [
            pipeline.predict_quantiles(sites, self.horizon, quantile_levels=[0.5])[0][..., 0]
            for sites in past.split(SITES_PER_CALL)
        ]
        # With no reading to go by, the model answers about zero whatever the units.
        return torch.cat(medians).masked_fill(past.isnan().all(1, keepdim=True), np.nan).T.numpy()


def _pipeline_class() -> Any:
    try:
        from chronos import BaseChronosPipeline
    except ImportError as error:
        raise ValueError(
            f"backbone=chronos needs the 'chronos' extra ({error}); in the checkout, run "
            "pip install '.[chronos]'"
        ) from error
    return BaseChronosPipeline
