"""A table as LaTeX, laid out to fit a text width of 5.5 inches at a readable size."""

import textwrap
from dataclasses import dataclass

from pylatexenc.latexencode import (
    RULE_DICT,
    UnicodeToLatexConversionRule,
    UnicodeToLatexEncoder,
)

from spadapt.scripts.report.table import Table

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
_escape = UnicodeToLatexEncoder(
    conversion_rules=[UnicodeToLatexConversionRule(RULE_DICT, _SYMBOLS), "defaults"],
    unknown_char_policy="unihex",
    unknown_char_warning=False,
).unicode_to_latex

# In points, for \small type. A character is taken to be as wide as a digit, and a bold one wider.
_TEXT_WIDTH, _CHARACTER, _BOLD_CHARACTER, _COLUMN_GAP = 397, 4.5, 5.4, 8
_GROUP_CHARACTERS = 75
_INDENT = "\N{NO-BREAK SPACE}" * 2  # tells a title's later lines from the next row's


@dataclass(frozen=True)
class _Layout:
    """The most characters on a line of each kind of cell, and whether spreads go below means."""

    heading: int
    row_title: int
    text: int
    stacked: bool


_LAYOUTS = (
    _Layout(99, 99, 99, stacked=False),
    _Layout(10, 99, 99, stacked=False),
    _Layout(10, 24, 12, stacked=False),
    _Layout(9, 99, 12, stacked=True),
    _Layout(9, 20, 12, stacked=True),
    _Layout(8, 12, 12, stacked=True),
)


def to_latex(table: Table, label: str) -> str:
    """A float for a document that loads booktabs and graphicx."""
    layout = next((each for each in _LAYOUTS if _width(table, each) <= _TEXT_WIDTH), _LAYOUTS[-1])
    (header, *body), sides = _lines(table, layout), table.alignment()
    lines = [
        _row([_stack(cell, s, bold=True, at="b") for cell, s in zip(header, sides, strict=True)])
    ]
    group = None
    for row, cells in zip(table.rows, body, strict=True):
        if row.group != group:
            group = row.group
            lines.append(r"\midrule")
            lines += [
                _row([rf"\multicolumn{{{len(sides)}}}{{@{{}}l@{{}}}}{{\emph{{{_escape(part)}}}}}"])
                for part in _wrap(group, _GROUP_CHARACTERS)
            ]
        elif layout.stacked:
            lines.append(r"\addlinespace[2pt]")
        best = [False, *(table.is_best(row, column) for column in table.columns)]
        lines.append(_row(list(map(_stack, cells, sides, best))))
    notes = [
        rf"\par\smallskip{{\footnotesize\raggedright {_escape(note)}\par}}"
        for note in (*table.warnings, *table.notes)
    ]
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs,graphicx}.",
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{_escape(table.caption)}}}",
            rf"\label{{tab:{label}}}",
            r"\smallskip\small\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{@{{}}{sides}@{{}}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}",
            *notes,
            "\\end{table}\n",
        ]
    )


def _lines(table: Table, layout: _Layout) -> list[list[list[str]]]:
    """For the header and then each row, the lines of each cell."""
    grid = [[_wrap(title, layout.heading) for title in table.titles()]]
    for row in table.rows:
        cells = [_wrap(row.title, layout.row_title, indent=_INDENT)]
        for column in table.columns:
            cell = row.cells.get(column.key)
            text = column.text(cell)
            if isinstance(cell, str):
                cells.append(_wrap(text, layout.text))
            else:
                cells.append(text.split() if layout.stacked else [text])
        grid.append(cells)
    return grid


def _width(table: Table, layout: _Layout) -> float:
    header, *body = _lines(table, layout)
    widths = [
        max(
            _BOLD_CHARACTER * max(map(len, heading), default=0),
            _CHARACTER * max((len(line) for cell in cells for line in cell), default=0),
        )
        for heading, *cells in zip(header, *body, strict=True)
    ]
    return sum(widths) + _COLUMN_GAP * len(table.columns)


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent=indent, break_long_words=False)


def _stack(lines: list[str], side: str, bold: bool, at: str = "t") -> str:
    escaped = [rf"\textbf{{{_escape(line)}}}" if bold else _escape(line) for line in lines]
    if len(escaped) < 2:
        return "".join(escaped)
    joined = r"\\".join(escaped)
    return rf"\begin{{tabular}}[{at}]{{@{{}}{side}@{{}}}}{joined}\end{{tabular}}"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
