"""The accuracy page, from each section's scores."""

from pathlib import Path
from types import ModuleType

import pandas as pd

from spadapt.scripts.accuracy import (
    aqi,
    chronos,
    faults,
    forecasts,
    gaps,
    kriging,
    maps,
    rain,
    variables,
)
from spadapt.scripts.accuracy.networks import NETWORKS

# Each has the `FILES` that it reads, `measure(data)` and `render(scores)`.
SECTIONS: dict[str, ModuleType] = {
    module.__name__.rpartition(".")[2]: module
    for module in (gaps, aqi, variables, forecasts, chronos, kriging, maps, rain, faults)
}

INTRODUCTION = """\
# Accuracy

`make accuracy` writes this page, and each section's scores beside `results/accuracy.csv`. It reads
the data under `SPADAPT_DATA`; `ARGS='gaps rain'` measures only those sections. Every score is a
prediction of cells that no model saw, with default settings. Errors are in the data's units, and
coverage is that of the 95% intervals, without `calibrate`.

The design was settled on simulations, sea-surface temperatures and the four networks of the first
section, whose test periods were scored several times, so these scores are not independent of it.
"""

KAUST = (
    "A simulated stationary field of 1,000 sites and 100 steps, on which kriging is about optimal. "
    "From the 2022 KAUST Competition on Spatial Statistics for Large Datasets."
)


def scores_file(scores: Path, section: str) -> Path:
    return scores if section == "kriging" else scores.with_stem(f"{scores.stem}-{section}")


def render(scores: Path) -> str:
    """From the saved scores of the sections that have any."""
    files = {name: scores_file(scores, name) for name in SECTIONS}
    parts = [SECTIONS[n].render(pd.read_csv(file)) for n, file in files.items() if file.is_file()]
    credits = {name: source.description for name, source in NETWORKS.items()} | {
        "KAUST 2a_8": KAUST
    }
    credits |= maps.CREDITS
    data = "".join(f"- **{name}.** {text}\n" for name, text in credits.items())
    return "\n".join([INTRODUCTION, *parts, f"## Data\n\n{data}"])
