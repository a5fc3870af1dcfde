"""Writing everything that a folder of records supports."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import matplotlib.style

from spadapt.atomic import atomic_path
from spadapt.experiments.records import Record, load_records
from spadapt.scripts.report.catalogue import FIGURES, ILLUSTRATIONS, TABLES
from spadapt.scripts.report.formats import to_csv, to_markdown, to_text
from spadapt.scripts.report.latex import to_latex
from spadapt.scripts.report.readme import results_page
from spadapt.scripts.report.searches import search_figures
from spadapt.scripts.report.studies import mixed_code
from spadapt.scripts.report.style import STYLE, save_figure
from spadapt.scripts.report.sweeps import sweep_figures
from spadapt.scripts.report.table import Table


def build_report(results: Path, only: str | None = None, printed: str | None = None) -> str:
    """Write the report under `results`, and return what to tell the user."""
    records = load_records(results)
    if not records:
        raise ValueError(
            f"There are no records in {results / 'records'}. Run an experiment first, or give "
            "--results the folder that it wrote to (by default, runs)."
        )
    tables = {label: table for label, build in TABLES.items() if (table := build(records))}
    if printed is not None and printed not in tables:
        raise ValueError(
            f"These records give no table {printed!r}; they give {', '.join(tables) or 'none'}."
        )
    written = []
    if only != "figures":
        _write_tables(tables, results / "tables")
        written.append(f"{len(tables)} of {len(TABLES)} tables")
    if only != "tables":
        written.append(_write_figures(records, results / "figures"))
    figures = {path.stem: path for path in (results / "figures").glob("*.png")}
    warnings = mixed_code(records)
    _write(results / "README.md", results_page(tables, figures, warnings))
    lines = [*warnings, f"Wrote {' and '.join(written)}; start at {results / 'README.md'}"]
    if printed is not None:
        lines += ["", to_text(tables[printed])]
        if illustration := figures.get(ILLUSTRATIONS.get(printed, "")):
            lines.append(f"Figure: {illustration}")
    return "\n".join(lines)


def _write_tables(tables: dict[str, Table], folder: Path) -> None:
    for label, table in tables.items():
        for suffix, part in table.parts().items():
            _write(folder / f"{label}{suffix}.tex", to_latex(part, label + suffix))
        _write(folder / f"{label}.md", to_markdown(table))
        _write(folder / f"{label}.csv", to_csv(table))


def _write_figures(records: Sequence[Record], folder: Path) -> str:
    count, sweeps = 0, []
    # "default" shuts out the user's matplotlibrc, so that the same records give the same files.
    with matplotlib.style.context(["default", STYLE]):
        for label, build in FIGURES.items():
            if (figure := build(records)) is not None:
                save_figure(figure, folder, label)
                count += 1
        for label, figure in chain(sweep_figures(records), search_figures(records)):
            save_figure(figure, folder, label)
            sweeps.append(f"figures/{label}.png")
    return f"{count} of {len(FIGURES)} figures" + (
        f", and also {', '.join(sweeps)}" if sweeps else ""
    )


def _write(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
