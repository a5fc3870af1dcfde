"""From paths, folders, patterns and archives to the files that they hold."""

import glob
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

from spadapt.files import formats
from spadapt.files.columns import blaming
from spadapt.files.formats import GRID_FORMATS, as_damage, file_format
from spadapt.files.messages import counted, listing, note

PathLike = str | os.PathLike[str]

# Documents, and the side files that a format's own library looks for.
_NO_DATA = re.compile(
    r"(?i)(?:^|/)(?:\.|~\$|__macosx)|"
    r"\.(?:md|pdf|html?|docx?|png|jpe?g|svg|xml|prj|cpg|dbf|shx|sb[nx]|tfw|ovr|idx|spadapt)$"
)
_STREAMS = ("gzip", "bz2", "lzma")
_BLOCK = 2**24
_MOST_IN_MEMORY = 2**27  # of unpacked text, before it is known to be within the limit
_DEEPEST = 4


@dataclass(frozen=True)
class Source:
    """One file of readings; a text that was unpacked has its `content`, and is not at `path`.

    Attributes:
        name: What tells it from the others; empty if it is the only one.
        is_named: Whether the user named this very file, which then may not be passed over.
    """

    name: str
    path: Path
    kind: str
    is_named: bool
    content: bytes | None = None

    def read_bytes(self) -> bytes:
        return self.path.read_bytes() if self.content is None else self.content

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.content is None else len(self.content)

    def blamed(self) -> AbstractContextManager[None]:
        return blaming(self.name) if self.name else nullcontext()


def as_paths(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    if not (found := [paths] if isinstance(paths, str | os.PathLike) else list(paths)):
        raise ValueError("the list of files is empty")
    return list(map(Path, found))


def title_of(paths: Sequence[Path]) -> str:
    return f"{paths[0]}{f' and {len(paths) - 1:,} more' if len(paths) > 1 else ''}"


def files_in(paths: Sequence[Path]) -> dict[Path, bool]:
    """The files and stores on disk, in natural order, and whether each was named itself."""
    found: dict[Path, bool] = {}
    for path in paths:
        matches = [path]
        if not path.exists() and glob.has_magic(str(path)):
            matches = [Path(each) for each in glob.glob(str(path), recursive=True)]  # noqa: PTH207
            matches = [each for each in matches if not _NO_DATA.search(each.name)]
        for file in sorted((file for each in matches for file in _walk(each)), key=_natural):
            found.setdefault(file, file == path)
    return found


@contextmanager
def opened(paths: Sequence[Path], but: Collection[Path] = ()) -> Iterator[list[Source]]:
    """The tables, or else the grids, among the paths; `but` those that serve another purpose."""
    files = files_in(paths)
    files = {
        file: is_named
        for file, is_named in files.items()
        if len(files) == 1 or not (file.exists() and any(map(file.samefile, but)))
    }
    with ExitStack() as stack:
        sources: list[Source] = []
        for file, is_named in files.items():
            with blaming(file) if len(files) > 1 or not is_named else nullcontext():
                source = Source(file.as_posix(), file, file_format(file), is_named)
                sources += _Unpacking(stack, source.size).of(source)
        if not sources:
            raise ValueError("found no file of readings there; check the path")
        yield _of_one_family(_with_short_names(sources))


def report_skipped(read: Sequence[str], skipped: dict[str, bool], reason: str) -> None:
    """`skipped` says of each name whether the user gave it."""
    if named := [name for name, is_named in skipped.items() if is_named]:
        raise ValueError(
            f"{listing(named, 3)} cannot be read together with {read[0]!r}, for {reason}; "
            "make them alike, or leave it out"
        )
    if skipped:
        kept = f"{read[0]!r} is" if len(read) == 1 else f"{len(read):,} are"
        note(
            f"of {counted(len(read) + len(skipped), 'part')}, only {kept} read; "
            f"skipped for {reason}: {listing(list(skipped), 5)}"
        )


class _Unpacking:
    """Unpacks one file and the archives inside it, with one allowance of bytes for them all."""

    def __init__(self, stack: ExitStack, packed: int) -> None:
        self._stack, self._packed, self._unpacked = stack, packed, 0
        self._folder: Path | None = None

    def of(self, source: Source, depth: int = 0) -> list[Source]:
        if source.kind not in (*_STREAMS, "zip", "tar"):
            return [source]
        if depth == _DEEPEST:
            raise ValueError("archives lie too deep inside each other; unpack them first")
        with as_damage(source.kind):
            if source.kind in _STREAMS:
                with import_module(source.kind).open(source.path) as stream:
                    members = [self._member(source.name, stream, source.is_named)]
            else:
                members = list(self._members(source))
        return [each for member in members for each in self.of(member, depth + 1)]

    def _members(self, source: Source) -> Iterator[Source]:
        archive: Any
        if source.kind == "zip":
            archive = self._stack.enter_context(zipfile.ZipFile(source.path))
            entries = {each.filename: each for each in archive.infolist() if not each.is_dir()}
            if any(each.flag_bits & 1 for each in entries.values()):
                raise ValueError("the zip file is locked; unzip it first")
        else:
            archive = self._stack.enter_context(tarfile.open(source.path))  # noqa: SIM115
            entries = {each.name.removeprefix("./"): each for each in archive if each.isfile()}
            archive.fileobj.seek(archive.offset)
            if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise OSError("its end is missing")  # tarfile takes a cut between members for that
        if any(name.endswith(("zarr.json", ".zarray", ".shp")) for name in entries):
            raise ValueError("it holds a Zarr store or shapefiles; unpack it first")
        for name in sorted(entries, key=_natural):
            if not _NO_DATA.search(name):
                open_member = archive.open if source.kind == "zip" else archive.extractfile
                with open_member(entries[name]) as stream:
                    yield self._member(f"{source.name}/{name}", stream, False)

    def _member(self, name: str, stream: IO[bytes], is_named: bool) -> Source:
        with tempfile.SpooledTemporaryFile(max(1, _MOST_IN_MEMORY - self._unpacked)) as spool:
            while block := stream.read(_BLOCK):
                self._unpacked += len(block)
                formats.check_size(self._unpacked, self._packed)
                spool.write(block)
            spool.seek(0)
            is_text = formats.format_of(spool.read(formats.START_BYTES)) == "text"
            spool.seek(0)
            if is_text and self._unpacked <= _MOST_IN_MEMORY:
                return Source(name, Path(name), "text", is_named, spool.read())
            if self._folder is None:
                self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            # Never under a name that the archive chose.
            path = self._folder / f"{self._unpacked}{re.sub(r'[^.a-z]', '', Path(name).suffix)}"
            with path.open("wb") as file:
                shutil.copyfileobj(spool, file)
        return Source(name, path, file_format(path), is_named)


def _walk(path: Path) -> Iterator[Path]:
    if not path.is_dir() or formats.is_zarr(path):
        yield path
        return
    for entry in path.iterdir():
        is_loop = entry.is_symlink() and path.resolve().is_relative_to(entry.resolve())
        if not (_NO_DATA.search(entry.name) or is_loop):
            yield from _walk(entry)


def _natural(name: object) -> list[Any]:
    """'day 2' comes before 'day 10'."""
    return [int(x) if k % 2 else x for k, x in enumerate(re.split(r"([0-9]+)", str(name)))]


def _with_short_names(sources: list[Source]) -> list[Source]:
    if len(sources) == 1:
        return [replace(sources[0], name="")]
    folders = zip(*(source.name.split("/")[:-1] for source in sources), strict=False)
    shared = sum(len(each[0]) + 1 for each in takewhile(lambda x: len(set(x)) == 1, folders))
    return [replace(source, name=source.name[shared:]) for source in sources]


def _of_one_family(sources: list[Source]) -> list[Source]:
    """Images may come with a note, and stations with an elevation model."""
    families = [[each for each in sources if (each.kind in GRID_FORMATS) == k] for k in (0, 1)]
    if not all(families):
        return sources
    others, chosen = sorted(families, key=lambda some: (len(some), sum(x.size for x in some)))
    skipped = {source.name: source.is_named for source in others}
    report_skipped([source.name for source in chosen], skipped, "being of another kind")
    return chosen
