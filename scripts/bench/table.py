"""The benchmarks' records, and the page that is made from them."""

import json
import statistics
from pathlib import Path
from typing import Any

from spadapt.atomic import atomic_path

FORMAT_VERSION = 1
_INTRODUCTION = """# Benchmarks

Written by `make bench`. Each side ran once in a process of its own, on the same simulated data and
number of threads. The speed-up is the rival's processor time over ours, and the peak memory is that
of the whole process.
"""


def save(folder: Path, name: str, record: dict[str, Any]) -> None:
    """Write one benchmark's record, and rebuild README.md from all the records beside it."""
    with atomic_path(folder / f"{name}.json") as scratch:
        scratch.write_text(json.dumps({"format_version": FORMAT_VERSION} | record, indent=1) + "\n")
    sections = [
        section(path.stem, json.loads(path.read_text()))
        for path in sorted(folder.glob("[!.]*.json"))
    ]
    with atomic_path(folder / "README.md") as scratch:
        scratch.write_text("\n".join([_INTRODUCTION, *sections]), encoding="utf-8")


def section(name: str, record: dict[str, Any]) -> str:
    """One record as Markdown."""
    rows, environment = record["rows"], record["environment"]
    table = [list(rows[0]), ["---", *["---:"] * (len(rows[0]) - 1)]]
    table += [[_cell(value) for value in row.values()] for row in rows]
    notes = (
        f"`make bench ARGS={name}` at commit {environment['commit']}, on "
        f"{environment['threads']} thread(s) of {environment['hardware']}."
    )
    if "Speed-up" in rows[0]:
        mean = statistics.geometric_mean(row["Speed-up"] for row in rows)
        notes = f"Geometric mean of the speed-ups: {_cell(mean)}. {notes}"
    lines = [f"| {' | '.join(cells)} |" for cells in table]
    return "\n".join([f"## {name}", "", f"{record['title']}.", "", *lines, "", notes, ""])


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2 if value >= 1 else 4
    return f"{value:,.{decimals}f}"
