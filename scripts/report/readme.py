"""The front page of a results folder."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from spadapt.scripts.report.catalogue import FIGURES, UNSHARED_FIGURES
from spadapt.scripts.report.formats import escape_markdown, markdown_grid
from spadapt.scripts.report.paper import PaperTable, load_paper
from spadapt.scripts.report.settings import as_overrides
from spadapt.scripts.report.table import MISSING, Table
from spadapt.scripts.report.verdicts import (
    GAIN_TOLERANCE,
    Comparison,
    Verdict,
    compare,
    row_departures,
)

_INTRODUCTION = f"""\
# Results

`spadapt-report` writes this page, `tables/` and `figures/` from `records/` alone. Each number of
the paper stands beside ours, a mean over seeds, with one of five verdicts:

- **reproduced**: run on the paper's data, backbone and settings, and within the tolerance shown.
  An adapter's change from the first stage must also be within {GAIN_TOLERANCE:.0%} of the
  paper's, give or take its last digit, and the rows must come in the paper's order.
- **differs**: run in the same way, but the value, the gain or the order is another.
- **run on a stand-in**: other data, another backbone or other hardware took the place of the
  paper's. The two numbers neither confirm nor contradict each other.
- **no verdict**: run with other settings or with weights not known to be the paper's, or without
  the first stage's row to measure a gain by.
- **not run**: there is no record of it.

The project's `docs/departures.md` says where and why the runs depart from the paper.
"""
_ALIGNMENT = {
    "The paper's row": "l",
    "Measure": "l",
    **dict.fromkeys(["Paper", "Ours", "Tolerance", "Change, paper", "Change, ours"], "r"),
    "Verdict": "l",
}


def results_page(
    tables: Mapping[str, Table], figures: Collection[str], warnings: Sequence[str]
) -> str:
    """`figures` are the labels of the figures that are on disk."""
    paper = load_paper()
    compared = {label: list(compare(entry, tables.get(label))) for label, entry in paper.items()}
    parts = [_INTRODUCTION, *map(_warning, warnings), _summary(paper, compared)]
    for label, entry in paper.items():
        parts.append(f"## {entry.title}\n")
        if label in tables:
            parts += _comparison(label, tables[label], entry, compared[label])
        else:
            parts.append("Not run.\n")
    if others := [label for label in tables if label not in paper]:
        parts.append("## Other tables\n")
        for label in others:
            table = tables[label]
            parts.append(f"{_links(label, table)}: {escape_markdown(table.caption)}\n")
            parts += map(_warning, table.warnings)
    labels = [*FIGURES, *sorted(f for f in figures if f.startswith(("sweep-", "search-")))]
    return "\n".join([*parts, "## Figures\n", "".join(_figure(f, figures) for f in labels)])


def _summary(paper: Mapping[str, PaperTable], compared: Mapping[str, list[Comparison]]) -> str:
    body = []
    for label, entry in paper.items():
        counts = Counter(comparison.verdict for comparison in compared[label])
        body.append([entry.title, *(str(counts[verdict] or "") for verdict in Verdict)])
    return markdown_grid(["Numbers of the paper", *Verdict], body, "l" + "r" * len(Verdict))


def _comparison(
    label: str, table: Table, paper: PaperTable, comparisons: list[Comparison]
) -> list[str]:
    run = [c for c in comparisons if c.verdict is not Verdict.NOT_RUN]
    rows = [c.row for c in run if c.row]
    sources = escape_markdown("; ".join(dict.fromkeys(row.group for row in rows if row.group)))
    changed = dict.fromkeys(text for row in rows for text in as_overrides(row_departures(row)))
    answered = {c.paper_row.title for c in run}
    absent = [row.title for row in paper.rows.values() if row.title not in answered]
    lines = [_line(paper, comparison) for comparison in run]
    header = [title for title in _ALIGNMENT if any(title in line for line in lines)]
    body = [[escape_markdown(line.get(title, MISSING)) for title in header] for line in lines]
    parts = [f"Full table: {_links(label, table)}." + (f" Ours: {sources}.\n" if sources else "\n")]
    if changed:
        parts.append(f"Settings that are not the paper's: {escape_markdown(', '.join(changed))}.\n")
    parts += map(_warning, table.warnings)
    if run:
        parts.append(markdown_grid(header, body, "".join(map(_ALIGNMENT.__getitem__, header))))
    return parts + [f"Not run: {escape_markdown('; '.join(absent))}.\n"] * bool(absent)


def _line(paper: PaperTable, comparison: Comparison) -> dict[str, str]:
    column, row = comparison.column, comparison.row
    cells = {
        "The paper's row": comparison.paper_row.title,
        "Measure": column.title,
        "Paper": f"{comparison.paper_row.values[column.key]:,}",
        "Ours": column.text(row.cells[column.key] if row else None),
        "Verdict": ": ".join(filter(None, [comparison.verdict, comparison.reason])),
    }
    if comparison.verdict in (Verdict.REPRODUCED, Verdict.DIFFERS):
        cells["Tolerance"] = str(paper.tolerances[column.key])
    if comparison.changes:
        changes = (f"{change:+.{column.digits}f}" for change in comparison.changes)
        cells["Change, paper"], cells["Change, ours"] = changes
    return cells


def _warning(text: str) -> str:
    return f"> {escape_markdown(text)}\n"


def _links(label: str, table: Table) -> str:
    files = [
        f"[LaTeX{suffix.replace('-', ', ')}](tables/{label}{suffix}.tex)"
        for suffix in table.parts()
    ]
    files.append(f"[CSV](tables/{label}.csv)")
    return f"[{escape_markdown(label)}](tables/{label}.md) ({'; '.join(files)})"


def _figure(label: str, drawn: Collection[str]) -> str:
    name = escape_markdown(label)
    if label in UNSHARED_FIGURES:
        return f"- {name}: drawn only where its photograph is at hand, and never distributed\n"
    if label not in drawn:
        return f"- {name}: not run\n"
    return f"- [{name}](figures/{label}.png) ([PDF](figures/{label}.pdf))\n"
