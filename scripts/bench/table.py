"""The benchmarks' records, and the page that is made from them."""

import json
import statistics
from pathlib import Path
from typing import Any

from spadapt.atomic import atomic_path

FORMAT_VERSION = 2
_INTRODUCTION = """# Benchmarks

Written by `make bench`. Each side runs in a process of its own, on the same data and number of
threads. Seconds are wall time, and of several runs the median. The speed-up is the rival's seconds
over ours, and the peak memory is that of the whole process. Other load is what the rest of the
machine used meanwhile, in cores.
"""


def record_path(folder: Path, name: str, threads: int) -> Path:
    return folder / f"{name}-{threads}.json"


def save(folder: Path, name: str, record: dict[str, Any]) -> None:
    """Write one benchmark's record, and rebuild README.md from all the records beside it."""
    header: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": name}
    with atomic_path(record_path(folder, name, record["environment"]["threads"])) as scratch:
        scratch.write_text(json.dumps(header | record, indent=1) + "\n")
    records = [(path, json.loads(path.read_text())) for path in sorted(folder.glob("[!.]*.json"))]
    sections = [section(each.get("name", path.stem), each) for path, each in records]
    with atomic_path(folder / "README.md") as scratch:
        scratch.write_text("\n".join([_INTRODUCTION, *sections]), encoding="utf-8")


def section(name: str, record: dict[str, Any]) -> str:
    """One record as Markdown. Format 1 has a single run, and speed-ups in processor time."""
    rows, environment = record["rows"], record["environment"]
    table = [list(rows[0]), ["---", *["---:"] * (len(rows[0]) - 1)]]
    table += [[_cell(value) for value in row.values()] for row in rows]
    threads, method = environment["threads"], "One run; speed-ups are in processor time."
    if "repeats" in record:
        method = f"Runs: {record['repeats']}. Other load: {record['other_load']:.2f}."
    notes = (
        f"`make bench ARGS={name}` at commit {environment['commit']}, on "
        f"{environment['hardware']}. {method}"
    )
    if name == "admm":
        mean = statistics.geometric_mean(row["Speed-up"] for row in rows)
        notes = f"Geometric mean of the speed-ups: {_cell(mean)}. {notes}"
    heading = f"## {name}, {threads} thread{'s' * (threads > 1)}"
    lines = [f"| {' | '.join(cells)} |" for cells in table]
    return "\n".join([heading, "", f"{record['title']}.", "", *lines, "", notes, ""])


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2 if value >= 1 else 4
    return f"{value:,.{decimals}f}"
