"""How far a sweep has come. Its jobs may run on many machines, so they count in a shared folder."""

import json
import shutil
import threading
import time
from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from spadapt.atomic import atomic_path
from spadapt.experiments.command_line import count_jobs
from spadapt.experiments.launchers import uses_submitit

Ending = Literal["ran", "reused", "failed"]
SECONDS_BETWEEN_LOOKS = 5


@dataclass(frozen=True)
class Tally:
    """The finished jobs of the sweep in `sweep_dir`, as an empty file for each."""

    sweep_dir: Path

    @property
    def folder(self) -> Path:
        return self.sweep_dir / ".progress"

    def start(self, total: int | None) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with atomic_path(self.folder / "plan") as scratch:
            scratch.write_text(json.dumps({"total": total, "started": time.time()}))

    def add(self, number: int, ending: Ending) -> None:
        (self.folder / f"{number}.{ending}").touch()

    def endings(self) -> Counter[str]:
        return Counter(path.suffix[1:] for path in self.folder.glob("[0-9]*.*"))

    def describe(self) -> str:
        """Such as "12 of 54 jobs done (3 reused), about 0:08:24 left"."""
        plan, endings = json.loads((self.folder / "plan").read_text()), self.endings()
        done, total = endings.total(), plan["total"]
        text = f"{done} of {total} jobs done" if total else f"{done} jobs done"
        if others := [f"{endings[kind]} {kind}" for kind in ("reused", "failed") if endings[kind]]:
            text += f" ({', '.join(others)})"
        # A resumed sweep passes its finished jobs at once, which says nothing of the rest.
        if endings["ran"] and done < (total or 0):
            left = (time.time() - plan["started"]) / endings["ran"] * (total - done)
            text += f", about {timedelta(seconds=round(left))} left"
        return text


class Progress(Callback):
    """Starts the tally. Each job prints it, but a cluster's jobs print into files of their own."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        tally, total = Tally(Path(config.hydra.sweep.dir).resolve()), count_jobs(config)
        tally.start(total)
        if uses_submitit(config.hydra.launcher):
            threading.Thread(target=_watch, args=(tally, total), daemon=True).start()


def _watch(tally: Tally, total: int | None) -> None:
    shown = 0
    while shown != total and tally.folder.exists():
        time.sleep(SECONDS_BETWEEN_LOOKS)
        if (done := tally.endings().total()) > shown:
            print(tally.describe(), flush=True)
            shown = done
