"""A table as LaTeX, Markdown, CSV and plain text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from pylatexenc.latexencode import (
    RULE_DICT,
    UnicodeToLatexConversionRule,
    UnicodeToLatexEncoder,
)

from spadapt.scripts.report.table import Row, Table

# Symbols that pylatexenc lacks, or maps to commands from packages other than booktabs and graphicx.
_SYMBOLS = {
    **{ord(digit): rf"\ensuremath{{_{n}}}" for n, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{ord(digit): rf"\ensuremath{{^{n}}}" for n, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    ord("⁻"): r"\ensuremath{^-}",
    ord("−"): r"\ensuremath{-}",
    ord("‖"): r"\ensuremath{\|}",
    ord("⊥"): r"\ensuremath{^\perp}",
    ord("|"): r"\textbar",
    ord("["): "{[}",  # After a row's closing \\ it would open an optional argument.
}
_escape_latex = UnicodeToLatexEncoder(
    conversion_rules=[UnicodeToLatexConversionRule(RULE_DICT, _SYMBOLS), "defaults"],
    unknown_char_policy="unihex",
    unknown_char_warning=False,
).unicode_to_latex


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$])", r"\\\1", text)


def markdown_grid(header: Sequence[str], body: Sequence[Sequence[str]], align: str) -> str:
    """A pipe table of escaped cells; `align` has an "l" or an "r" for each column."""
    rule = [":--" if side == "l" else "--:" for side in align]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, rule, *body])


def to_markdown(table: Table) -> str:
    header = [escape_markdown(title) for title in _titles(table)]
    parts = [escape_markdown(table.caption) + "\n"]
    for group, rows in _groups(table):
        if group:
            parts.append(f"**{escape_markdown(group)}**\n")
        body = [_cells(table, row, escape_markdown, "**{}**") for row in rows]
        parts.append(markdown_grid(header, body, _alignment(table)))
    return "\n".join(parts + [escape_markdown(note) + "\n" for note in table.notes])


def to_latex(table: Table, label: str) -> str:
    """A float for a document that loads booktabs and graphicx."""
    width = len(table.columns) + 1
    lines = [" & ".join(rf"\textbf{{{_escape_latex(t)}}}" for t in _titles(table)) + r" \\"]
    for group, rows in _groups(table):
        lines.append(r"\midrule")
        if group:
            lines.append(
                rf"\multicolumn{{{width}}}{{@{{}}l}}{{\emph{{{_escape_latex(group)}}}}} \\"
            )
        lines += [
            " & ".join(_cells(table, r, _escape_latex, r"\textbf{{{}}}")) + r" \\" for r in rows
        ]
    notes = [
        rf"\par\smallskip{{\footnotesize\raggedright {_escape_latex(n)}\par}}" for n in table.notes
    ]
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs,graphicx}.",
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{_escape_latex(table.caption)}}}",
            rf"\label{{tab:{label}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{@{{}}{_alignment(table)}@{{}}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}",
            *notes,
            "\\end{table}\n",
        ]
    )


def to_csv(table: Table) -> str:
    """One line a cell, in the units shown and with more digits."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(["group", "row", "column", "value", "spread", "stand_in"])
    for row in table.rows:
        for column in table.columns:
            cell = row.cells.get(column.key)
            if cell is None:
                continue
            number, spread = column.number(cell), column.spread(cell)
            writer.writerow(
                [
                    *map(_defuse, (row.group, row.title, column.title)),
                    _defuse(str(cell)) if number is None else f"{number:.9g}",
                    "" if spread is None else f"{spread:.4g}",
                    row.stand_in,
                ]
            )
    return output.getvalue()


def to_text(table: Table) -> str:
    """Aligned columns for a terminal."""
    header = _titles(table)
    body = [_cells(table, row, str, "{}") for row in table.rows]
    widths = [max(map(len, cells)) for cells in zip(header, *body, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = zip(cells, widths, _alignment(table), strict=True)
        return "  ".join(c.ljust(w) if side == "l" else c.rjust(w) for c, w, side in padded)

    lines = [table.caption]
    for group, rows in _groups(table):
        lines += ["", *([group] if group else []), line(header), line(["-" * w for w in widths])]
        lines += [line(_cells(table, row, str, "{}")) for row in rows]
    return "\n".join([*lines, "", *table.notes]) + "\n"


def _titles(table: Table) -> list[str]:
    return [table.row_title, *(column.title for column in table.columns)]


def _groups(table: Table) -> Iterator[tuple[str, Iterator[Row]]]:
    return groupby(table.rows, key=lambda row: row.group)


def _alignment(table: Table) -> str:
    is_text = [
        all(column.number(row.cells.get(column.key)) is None for row in table.rows)
        for column in table.columns
    ]
    return "l" + "".join("l" if text else "r" for text in is_text)


def _cells(table: Table, row: Row, escape: Callable[[str], str], bold: str) -> list[str]:
    cells = [escape(row.title)]
    for column in table.columns:
        text = escape(column.text(row.cells.get(column.key)))
        cells.append(bold.format(text) if table.is_best(row, column) else text)
    return cells


def _defuse(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text
