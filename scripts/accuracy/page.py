"""The accuracy page, from each section's scores."""

from pathlib import Path
from types import ModuleType

import pandas as pd

from spadapt.scripts.accuracy import aqi, faults, forecasts, gaps, kriging, rain
from spadapt.scripts.accuracy.networks import NETWORKS

# Each has the `FILES` that it reads, `measure(data)` and `render(scores)`.
SECTIONS: dict[str, ModuleType] = {
    module.__name__.rpartition(".")[2]: module
    for module in (gaps, aqi, forecasts, kriging, rain, faults)
}

INTRODUCTION = """\
# Accuracy

`make accuracy` writes this page, and each section's scores beside `results/accuracy.csv`. It reads
the data under `SPADAPT_DATA`; `ARGS='gaps rain'` measures only those sections. Every score is a
prediction of cells that no model saw, with default settings. Errors are in the data's units, and
coverage is that of the 95% intervals, without `calibrate`.

These data sets are not wholly independent of the design. The spatial model's form was settled on
other station folds of NOAA and Australia with time reversed, on sea-surface temperatures and on
simulations. The model in time was settled on simulations and on the first half or so of each
network's steps, which for Beijing include two of AQI-36's test months. Its test periods were scored
several times: they showed up a fault at a long-silent site, and prompted two changes to how the
variances are scaled.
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
    data = "".join(f"- **{name}.** {text}\n" for name, text in credits.items())
    return "\n".join([INTRODUCTION, *parts, f"## Data\n\n{data}"])
