"""Headers that do not have one name for each cell of the rows."""

from dataclasses import replace

import numpy as np

from spadapt.files.messages import note
from spadapt.files.tables.delimited import Header


def aligned(text: bytes, header: Header) -> tuple[bytes, Header]:
    """The text and header with each cell under its own name, or a refusal."""
    rows = [row for row in header.body if len(row) > 1 and not row[0].startswith("#")]
    widths, names = {len(row) for row in rows}, header.names
    if widths == {len(names) + 1} and len(rows) > 1 and _counts_up([row[0] for row in rows]):
        return text, replace(header, names=["", *names])  # R gives its row numbers no name
    if not rows or (header.separator != " " and len(names) in widths):
        return text, header
    if header.separator == " ":
        return _aligned_by_position(text, header, widths)
    # Empty cells at the end of a row count, if their separators are there.
    lines = text[: 2**20].splitlines()[header.line : header.line + len(header.body)]
    if max(line.count(header.separator.encode()) for line in lines) + 1 < len(names):
        raise ValueError(_mismatch(header, max(widths)))
    return text, header


def _counts_up(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(list(map(int, cells))) > 0).all())


def _aligned_by_position(text: bytes, header: Header, widths: set[int]) -> tuple[bytes, Header]:
    """Between spaces, an empty cell or a name of two words would shift the rest of its row."""
    lines = text.decode().splitlines()
    body = lines[header.line :]
    counts = np.array([len(line.split()) * (line.lstrip()[:1] != "#") for line in body])
    uneven = (counts > 1) & (counts != len(header.names))
    if not uneven.any() or (b'"' in text and widths == {len(header.names)}):
        return text, header
    # A rule of dashes under the header need not line up with anything.
    filled = [bool(n > 1 and line.strip("-= ")) for n, line in zip(counts, body, strict=True)]
    spans = _fixed_spans([line for line, kept in zip(body, filled, strict=True) if kept])
    if len(spans) == len(header.names):
        rows = [
            [line[start:end].strip() for start, end in spans] if kept else []
            for line, kept in zip(body, filled, strict=True)
        ]
        tabbed = "\n".join([*lines[: header.line], *map("\t".join, rows)]).encode()
        return tabbed, replace(header, separator="\t", body=rows[: len(header.body)])
    if counts.max() < len(header.names):
        raise ValueError(_mismatch(header, counts.max()))
    short = np.flatnonzero(uneven & (counts < len(header.names))) + header.line + 1
    if len(short):
        note(
            f"{len(short):,} line(s) have too few cells, and are taken to lack the last: "
            f"{', '.join(map(str, short[:5]))}; if not, write NA in each empty cell"
        )
    return text, header


def _fixed_spans(lines: list[str]) -> list[tuple[int, int]]:
    """The stretches of character positions that some line writes in."""
    characters = np.array(lines or [" "]).view(np.uint32).reshape(max(len(lines), 1), -1)
    used = np.r_[False, (characters > ord(" ")).any(axis=0), False]
    return [(start, end) for start, end in np.flatnonzero(np.diff(used)).reshape(-1, 2)]


def _mismatch(header: Header, cells: int) -> str:
    return (
        f"the header on line {header.line} has {len(header.names)} names but the rows have "
        f"{cells} cells; give each column one name, in quotes if it holds a separator"
    )
