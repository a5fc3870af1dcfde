"""The files of a model on the Hugging Face hub, kept in the hub's own cache."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from httpx2 import HTTPError
from huggingface_hub import hf_hub_download
from huggingface_hub.errors import EntryNotFoundError


@dataclass(frozen=True)
class HubModel:
    """A repository at a branch or a commit. A commit that was fetched once needs no network."""

    repository: str
    revision: str = "main"

    def __str__(self) -> str:
        return f"{self.repository}@{self.revision}"

    def file(self, *names: str) -> Path:
        """The first of these files that the repository has."""
        try:
            for name in names[:-1]:
                with suppress(EntryNotFoundError):
                    return self._download(name)
            return self._download(names[-1])
        except (OSError, HTTPError, EntryNotFoundError) as error:
            raise FileNotFoundError(
                f"{names[0]} of {self} could not be fetched from Hugging Face. Check the name and "
                f"the connection; a gated model needs HF_TOKEN.\n{str(error).splitlines()[0]}"
            ) from error

    def settings(self, name: str = "config.json") -> dict[str, Any]:
        return json.loads(self.file(name).read_text(encoding="utf-8"))

    def weights(self) -> str:
        return str(self.file("model.safetensors", "pytorch_model.bin"))

    def _download(self, name: str) -> Path:
        return Path(hf_hub_download(self.repository, name, revision=self.revision))
