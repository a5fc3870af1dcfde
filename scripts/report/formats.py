"""A table as Markdown, CSV and plain text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from spadapt.scripts.report.settings import as_text
from spadapt.scripts.report.table import Row, Table


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$])", r"\\\1", text)


def markdown_grid(header: Sequence[str], body: Sequence[Sequence[str]], align: str) -> str:
    """A pipe table of escaped cells; `align` has an "l" or an "r" for each column."""
    rule = [":--" if side == "l" else "--:" for side in align]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, rule, *body])


def to_markdown(table: Table) -> str:
    papers, *ours = table.parts().values()
    # On one page the credits need not come twice.
    return "\n".join(map(_markdown_part, [papers, *(replace(part, notes=()) for part in ours)]))


def _markdown_part(table: Table) -> str:
    header = [escape_markdown(title) for title in table.titles()]
    parts = [escape_markdown(table.caption) + "\n"]
    for group, rows in _groups(table):
        if group:
            parts.append(f"**{escape_markdown(group)}**\n")
        body = [_cells(table, row, escape_markdown, "**{}**") for row in rows]
        parts.append(markdown_grid(header, body, table.alignment()))
    notes = (*table.warnings, *table.notes)
    return "\n".join(parts + [escape_markdown(note) + "\n" for note in notes])


def to_csv(table: Table) -> str:
    """One line a cell, in the units shown and with more digits. Swept keys get columns."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    keys = list(dict.fromkeys(key for row in table.rows for key in row.settings))
    writer.writerow(["group", "row", "column", "value", "spread", "stand_in", *keys])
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
                    *(_setting(row, key) for key in keys),
                ]
            )
    return output.getvalue()


def to_text(table: Table) -> str:
    """Aligned columns for a terminal."""
    header = table.titles()
    body = [_cells(table, row, str, "{}") for row in table.rows]
    widths = [max(map(len, cells)) for cells in zip(header, *body, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = zip(cells, widths, table.alignment(), strict=True)
        return "  ".join(c.ljust(w) if side == "l" else c.rjust(w) for c, w, side in padded)

    lines = [table.caption]
    for group, rows in _groups(table):
        lines += ["", *([group] if group else []), line(header), line(["-" * w for w in widths])]
        lines += [line(_cells(table, row, str, "{}")) for row in rows]
    return (
        "\n".join([*lines, "", *filter(None, [table.added_caption]), *table.warnings, *table.notes])
        + "\n"
    )


def _groups(table: Table) -> Iterator[tuple[str, Iterator[Row]]]:
    return groupby(table.rows, key=lambda row: row.group)


def _cells(table: Table, row: Row, escape: Callable[[str], str], bold: str) -> list[str]:
    cells = [escape(row.title)]
    for column in table.columns:
        text = escape(column.text(row.cells.get(column.key)))
        cells.append(bold.format(text) if table.is_best(row, column) else text)
    return cells


def _setting(row: Row, key: str) -> str:
    if key not in row.settings:
        return ""
    value = row.settings[key]
    return _defuse(value) if isinstance(value, str) else as_text(value)


def _defuse(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text
