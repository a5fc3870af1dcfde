"""One table from any number of files and sheets."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from pathlib import PurePath

import numpy as np
import pandas as pd

from spadapt.files import columns as naming
from spadapt.files.columns import Columns, blaming, plain_name
from spadapt.files.formats import GRID_FORMATS
from spadapt.files.messages import note
from spadapt.files.options import Spelling
from spadapt.files.sources import Source, report_skipped
from spadapt.files.tables.dates import is_date
from spadapt.files.tables.delimited import SEPARATORS, Header, NoTableError, is_cut, line_starts
from spadapt.files.tables.headers import has_data, header_of
from spadapt.files.tables.parsing import Table, parse_text, read_parquet, without_notes
from spadapt.files.tables.points import read_points
from spadapt.files.tables.skipping import past_bad_lines
from spadapt.files.tables.text import sheets_as_text, text_bytes
from spadapt.files.tables.time_columns import is_time_name

_PREAMBLE_BYTES = 2**16


@dataclass
class _Batch:
    """Texts that have one header, and so are parsed at once; or a table that is ready.

    Attributes:
        members: Each one's text, and the position of its rows there, by its name.
    """

    names: list[str]
    sample: list[list[str]]
    source: Source
    members: dict[str, tuple[bytes, int]] = field(default_factory=dict)
    header: Header | None = None
    table: Table | None = None
    roles: Columns | None = None

    def takes(self, name: str, text: bytes) -> bool:
        """Add a text if it has the same lines of header, under whatever title."""
        if not self._heading:
            first = text[:_PREAMBLE_BYTES].decode(errors="ignore").partition("\n")[0]
            cells = first.strip().split(self.header.separator if self.header else None)
            start = 0 if has_data(cells) and len(cells) == len(self.names) else -1
        else:
            start = (b"\n" + text[:_PREAMBLE_BYTES]).find(b"\n" + self._heading)
        end = start + len(self._heading)
        if start < 0 or not text[end : end + _PREAMBLE_BYTES].strip():
            return False
        self.members[name] = text, end
        return True

    @cached_property
    def _heading(self) -> bytes:
        assert self.header is not None
        text, end = next(iter(self.members.values()))
        return text[line_starts(text, self.header.first_line)[-1] : end]

    @cached_property
    def plain(self) -> set[str]:
        return set(map(plain_name, self.names))

    @cached_property
    def keys(self) -> dict[str, list[str]]:
        """The columns that say when and where a row is."""
        row = max(self.sample, key=len, default=[])
        dated = compress(self.names, map(is_date, row))
        places = []
        with suppress(ValueError):
            places = list(naming.detect_coords(self.names))
        return {
            "time": [*filter(is_time_name, self.names), *dated][:1],
            "site": naming.site_candidates(self.names)[:1],
            "place": places,
        }

    @property
    def size(self) -> int:
        return sum(len(text) for text, _ in self.members.values()) or self.source.size


def read_table(
    sources: Sequence[Source],
    given: Columns,
    spelling: Spelling,
    labels: Collection[str] = (),
    *,
    lists_sites: bool = False,
    others: Collection[str] = (),
) -> tuple[Table, Columns]:
    """The rows of all sources that are like the main one, and the roles that a format settles.

    The columns in `labels` stay text. They and the `given` ones help to find the header. A file
    that has only the `others` of several variables is read too, so that all share their cells.
    """
    known = naming.KNOWN_NAMES | set(map(plain_name, [*given.named, *labels]))
    batches: list[_Batch] = []
    failures: dict[str, tuple[Source, ValueError]] = {}
    for source in sources:
        if source.kind in GRID_FORMATS:
            raise ValueError(f"a table is needed here, not {source.kind}; export it as CSV")
        with source.blamed():
            if source.kind in ("Parquet", "points"):
                batches.append(_typed_batch(source, given, spelling))
                continue
            for name, text in _texts(source, spelling, failures):
                try:
                    _add_text(batches, source, name, text, known, spelling)
                except NoTableError as error:
                    failures[name] = source, error
    wanted = [given.value, given.baseline, *given.covariates, *others]
    chosen = _alike(
        batches, failures, set(map(plain_name, filter(None, wanted))), known, lists_sites
    )
    tables = [table for batch in chosen for table in _parsed(batch, spelling, labels)]
    return _joined(tables), chosen[0].roles or given


def _typed_batch(source: Source, given: Columns, spelling: Spelling) -> _Batch:
    if source.kind == "points":
        table, given = read_points(source.path, given, spelling.encoding)
    else:
        table = Table(read_parquet(source.path), spelling.decimal)
    sample = [list(map(str, row)) for row in table.frame.head(20).itertuples(index=False)]
    return _Batch(list(table.frame), sample, source, {source.name: (b"", 0)}, None, table, given)


def _texts(source: Source, spelling: Spelling, failures: dict) -> list[tuple[str, bytes]]:
    if source.kind == "xlsx":
        sheets = [
            sheet for sheet in sheets_as_text(source.path) if b"," in sheet[1].strip(b",\r\n")
        ]
        if not sheets:
            failures[source.name] = source, NoTableError("no sheet of the workbook holds a table")
        if len(sheets) == 1:
            return [(source.name, sheets[0][1])]
        return [(f"{source.name}/{title}".lstrip("/"), text) for title, text in sheets]
    try:
        return [(source.name, text_bytes(source.read_bytes(), spelling.encoding))]
    except ValueError as error:
        failures[source.name] = source, error
        return []


def _add_text(
    batches: list[_Batch],
    source: Source,
    name: str,
    text: bytes,
    known: Collection[str],
    spelling: Spelling,
) -> None:
    recent = (batch for batch in batches[-8:] if batch.header and batch.source.kind == source.kind)
    if not any(batch.takes(name, text) for batch in recent):
        separators = [","] if source.kind == "xlsx" else SEPARATORS
        header = header_of(text, known, separators, spelling.columns)
        starts = line_starts(text, header.line)
        if len(starts) <= header.line or not any(header.body):
            raise NoTableError(f"there are no rows under the header on line {header.line}")
        sample = list(filter(None, header.body))[:20]
        batches.append(_Batch(header.names, sample, source, {name: (text, starts[-1])}, header))


def _alike(
    batches: list[_Batch],
    failures: dict[str, tuple[Source, ValueError]],
    wanted: set[str],
    known: Collection[str],
    lists_sites: bool,
) -> list[_Batch]:
    """Agencies pack their tables with notes and lists of stations, which have other columns."""

    def is_output(batch: _Batch) -> bool:
        return {"observed", "mean", "std", "lower", "upper"} <= batch.plain

    def rank(batch: _Batch) -> tuple:
        time, place = bool(batch.keys["time"]), bool(batch.keys["place"])
        fits = (place, not time) if lists_sites else (bool(wanted & batch.plain), time)
        return (
            any(map(has_data, batch.sample)),
            not is_output(batch),
            *fits,
            bool(batch.plain & set(known)),
            batch.size,
        )

    def is_like(batch: _Batch, main: _Batch) -> bool:
        keys = {plain_name(name) for names in main.keys.values() for name in names}
        if not main.keys["time"] and 2 * len(batch.plain & main.plain) <= len(
            batch.plain | main.plain
        ):
            return False
        has_value = bool(wanted & batch.plain) or not wanted & main.plain
        is_data = any(map(has_data, batch.sample)) and is_output(batch) == is_output(main)
        return keys <= batch.plain and has_value and is_data

    main = max(batches, key=rank, default=None)
    for name, (source, error) in failures.items():
        is_peer = main and PurePath(source.name).suffix == PurePath(main.source.name).suffix
        if main is None or (not isinstance(error, NoTableError) and is_peer):
            with blaming(name) if name else nullcontext():
                raise error
    assert main is not None
    chosen = [batch for batch in batches if batch is main or is_like(batch, main)]
    read = [name for batch in chosen for name in batch.members]
    skipped = dict.fromkeys(failures, False) | {
        name: batch.source.is_named and name == batch.source.name
        for batch in batches
        for name in batch.members
        if not any(batch is each for each in chosen)
        and (batch.source.kind != "xlsx" or any(map(has_data, batch.sample)))  # not a cover sheet
    }
    report_skipped(read, skipped, "having other columns or no rows")
    return chosen


def _parsed(batch: _Batch, spelling: Spelling, labels: Collection[str]) -> Iterator[Table]:
    header, is_sheet = batch.header, batch.source.kind == "xlsx"
    if header is None:
        assert batch.table is not None
        yield _of_members(batch.table, {batch.source.name: batch.table.frame.index.to_numpy()})
        return
    for name, (text, _) in batch.members.items():
        if is_cut(text, header):
            note(f"the last line{name and f' of {name}'} is short and unfinished; was it cut off?")
    if len(batch.members) > 1 and (table := _at_once(batch, header, spelling, labels)):
        yield without_notes(table, header)
        return

    def parse_under(header: Header, text: bytes) -> Table:
        return parse_text(text, header.with_body(text), spelling, labels, is_sheet)

    for name, (text, start) in batch.members.items():
        line = len(text[:start].splitlines())
        own = replace(header, line=line, first_line=header.first_line + line - header.line)
        parse = partial(parse_under, own)
        with blaming(name) if name else nullcontext():
            table = past_bad_lines(parse, text, name) if spelling.skip_bad else parse(text)
        yield without_notes(_of_members(table, {name: table.frame.index.to_numpy()}), header)


def _at_once(
    batch: _Batch, header: Header, spelling: Spelling, labels: Collection[str]
) -> Table | None:
    """All rows as one text. None if anything is amiss, since its line would not be known."""
    bodies, lines = [], {}
    for name, (text, start) in batch.members.items():
        bodies.append(text[start:].rstrip(b"\r\n"))
        lines[name] = text.count(b"\n", 0, start) + 1 + np.arange(bodies[-1].count(b"\n") + 1)
    text, start = next(iter(batch.members.values()))
    text = text[:start] + b"\n".join(bodies) + b"\n"
    with suppress(ValueError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        table = parse_text(
            text, header.with_body(text), spelling, labels, batch.source.kind == "xlsx"
        )
        if len(table.frame) == sum(map(len, lines.values())):
            return _of_members(table, lines)
    return None


def _of_members(table: Table, lines: dict[str, np.ndarray]) -> Table:
    """The table indexed by file and line, if its files have names to tell them apart."""
    if not any(lines):
        return table
    numbers = np.concatenate(list(lines.values()))
    files = np.repeat(np.arange(len(lines)), list(map(len, lines.values())))
    levels = [list(lines), np.arange(numbers.max(initial=0) + 1)]
    names = ["file", table.frame.index.name]
    index = pd.MultiIndex(levels, [files, numbers], names=names, verify_integrity=False)
    return replace(table, frame=table.frame.set_axis(index))


def _joined(tables: list[Table]) -> Table:
    """Columns are matched by their plain names, and keep the spelling that comes first."""
    if len(tables) == 1:
        return tables[0]
    spelt: dict[str, str] = {}
    frames, units = [], dict[str, list[str]]()
    for table in tables:
        keys = pd.Index(map(plain_name, table.frame))
        own = zip(table.frame, keys, keys.duplicated(keep=False), strict=True)
        names = {name: name if twice else spelt.setdefault(key, name) for name, key, twice in own}
        frames.append(table.frame.rename(columns=names))
        for name, common in names.items():
            stated = [*filter(None, [naming.units_in(name)]), *table.units.get(name, ())]
            units[common] = list(dict.fromkeys([*units.get(common, ()), *stated]))
    frame = pd.concat(frames)
    frame.index.names = frames[0].index.names
    marks = {table.decimal for table in tables} - {None}
    return Table(
        frame,
        marks.pop() if len(marks) == 1 else None,
        tables[0].system,
        units,
        any(table.has_bare_rows for table in tables),
    )
