"""The length that a classic NetCDF file must have; its library reads lost bytes as zeros."""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import BinaryIO

_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def check_length(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        mark = file.read(4)
        needed = _Header(file, mark[3], size).end_of_data() if mark[:3] == b"CDF" else 0
    if size < needed:
        raise OSError(f"it is shorter than its header says: {size:,} bytes of {needed:,}")


class _Header:
    """Reads the header of the versions 1, 2 and 5, as the NetCDF User's Guide lays it out."""

    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self._file, self._size = file, size
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        n_records = self._count()
        lengths = [self._count() for _ in self._entries()]
        self._skip_attributes()
        ends, records = [0], []
        for _ in self._entries():
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * prod(filter(None, shape))
            self._count()
            start = self._number(self._offset_bytes)
            records += [(start, size)] if shape[:1] == [0] else []
            ends += [] if shape[:1] == [0] else [start + size]
        # A file that is still being streamed has all bits set in place of its number of records.
        if 0 < n_records < 256**self._count_bytes - 1:
            stride = sum(size if len(records) == 1 else _padded(size) for _, size in records)
            ends += [start + (n_records - 1) * stride + size for start, size in records]
        return max(ends)

    def _entries(self) -> Iterator[None]:
        """Stops after the name of each entry of a list."""
        self._number(4)
        for _ in range(self._count()):
            self._skip(self._count())
            yield

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip(_TYPE_BYTES[self._number(4)] * self._count())

    def _skip(self, n_bytes: int) -> None:
        self._file.seek(min(self._file.tell() + _padded(n_bytes), self._size))

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _number(self, n_bytes: int) -> int:
        if len(raw := self._file.read(n_bytes)) < n_bytes:
            raise OSError("it ends inside its header")
        return int.from_bytes(raw, "big")


def _padded(size: int) -> int:
    return -(-size // 4) * 4
