"""The front page of a results folder."""

from collections import Counter
from collections.abc import Collection, Mapping

from spadapt.scripts.report.catalogue import FIGURES, UNSHARED_FIGURES
from spadapt.scripts.report.formats import escape_markdown, markdown_grid
from spadapt.scripts.report.table import MISSING, Table
from spadapt.scripts.report.verdicts import Comparison, PaperTable, Verdict, compare, load_paper

_INTRODUCTION = """\
# Results

`spadapt-report` writes this page, `tables/` and `figures/` from `records/` alone. Each number of
the paper stands beside ours, a mean over seeds, with one of four verdicts:

- **reproduced**: run on the paper's data and backbone, and within the tolerance shown.
- **differs**: run on the paper's data and backbone, and outside that tolerance.
- **run on a stand-in**: other data, another backbone or other hardware took the place of the
  paper's. The two numbers neither confirm nor contradict each other.
- **not run**: there is no record of it.

The project's `docs/departures.md` says where and why the runs depart from the paper.
"""


def results_page(tables: Mapping[str, Table], figures: Collection[str]) -> str:
    """`figures` are the labels of the figures that are on disk."""
    paper = load_paper()
    compared = {label: list(compare(entry, tables.get(label))) for label, entry in paper.items()}
    parts = [_INTRODUCTION, _summary(paper, compared)]
    for label, entry in paper.items():
        parts.append(f"## {entry.title}\n")
        if label in tables:
            parts += _comparison(label, entry, compared[label])
        else:
            parts.append("Not run.\n")
    if others := [label for label in tables if label not in paper]:
        lines = [
            f"- {_links(label)}: {escape_markdown(tables[label].caption)}\n" for label in others
        ]
        parts += ["## Other tables\n", "".join(lines)]
    return "\n".join([*parts, "## Figures\n", "".join(_figure(f, figures) for f in FIGURES)])


def _summary(paper: Mapping[str, PaperTable], compared: Mapping[str, list[Comparison]]) -> str:
    body = []
    for label, entry in paper.items():
        counts = Counter(comparison.verdict for comparison in compared[label])
        body.append([entry.title, *(str(counts[verdict] or "") for verdict in Verdict)])
    return markdown_grid(["Numbers of the paper", *Verdict], body, "lrrrr")


def _comparison(label: str, paper: PaperTable, comparisons: list[Comparison]) -> list[str]:
    run = [c for c in comparisons if c.verdict is not Verdict.NOT_RUN]
    sources = dict.fromkeys(c.row.group or c.row.cells.get("source") for c in run if c.row)
    absent = dict.fromkeys(c.paper_row.title for c in comparisons if c.verdict is Verdict.NOT_RUN)
    header = ["The paper's row", "Measure", "Paper", "Ours", "Tolerance", "Verdict"]
    ran_on = "; ".join(escape_markdown(str(source)) for source in sources if source)
    return [
        f"Full table: {_links(label)}." + (f" Ours: {ran_on}.\n" if ran_on else "\n"),
        *([markdown_grid(header, [_line(paper, c) for c in run], "llrrrl")] if run else []),
        *([f"Not run: {escape_markdown('; '.join(absent))}.\n"] if absent else []),
    ]


def _line(paper: PaperTable, comparison: Comparison) -> list[str]:
    column, row = comparison.column, comparison.row
    is_judged = comparison.verdict in (Verdict.REPRODUCED, Verdict.DIFFERS)
    cells = [
        comparison.paper_row.title,
        column.title,
        f"{comparison.paper_row.values[column.key]:,}",
        column.text(row.cells[column.key] if row else None),
        str(paper.tolerances[column.key]) if is_judged else MISSING,
        comparison.verdict,
    ]
    return [escape_markdown(cell) for cell in cells]


def _links(label: str) -> str:
    name = f"[{escape_markdown(label)}](tables/{label}.md)"
    return f"{name} ([LaTeX](tables/{label}.tex), [CSV](tables/{label}.csv))"


def _figure(label: str, drawn: Collection[str]) -> str:
    name = escape_markdown(label)
    if label in UNSHARED_FIGURES:
        return f"- {name}: drawn only where its photograph is at hand, and never distributed\n"
    if label not in drawn:
        return f"- {name}: not run\n"
    return f"- [{name}](figures/{label}.png) ([PDF](figures/{label}.pdf))\n"
