"""Every table and figure, by the paper's label.

A section is a module with `TABLES`, `FIGURES` or both. They map a label to a function from the
records to the result, or to None where its records are absent.
"""

from collections.abc import Callable, Sequence
from importlib import import_module

from matplotlib.figure import Figure

from spadapt.experiments.records import Record
from spadapt.scripts.report.table import Table

SECTIONS = (
    "scores",
    "weather_figures",
    "synthetic_figures",
    "wheat",
    "wheat_partial",
    "good_first_stages",
    "extensions",
    "classes",
    "ranks",
    "setups",
    "overview",
)

_modules = [import_module(f"{__package__}.{section}") for section in SECTIONS]
TABLES: dict[str, Callable[[Sequence[Record]], Table | None]] = {
    label: build for module in _modules for label, build in getattr(module, "TABLES", {}).items()
}
FIGURES: dict[str, Callable[[Sequence[Record]], Figure | None]] = {
    label: build for module in _modules for label, build in getattr(module, "FIGURES", {}).items()
}

# The figure that `--print` names after a table.
ILLUSTRATIONS = {"weather2k_holdout": "weather2k_holdout_main", "temporal_results": "synth"}
# It shows a photograph that may not be passed on.
UNSHARED_FIGURES = ("wheat_head_refinement",)
