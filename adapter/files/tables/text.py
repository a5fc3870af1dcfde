"""The text of a plain, packed or spreadsheet file, as UTF-8."""

import codecs
import csv
import datetime
import gzip
import io
import warnings
import zipfile
import zlib
from pathlib import Path

from spadapt.files.formats import check_size
from spadapt.files.messages import note

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def text_bytes(path: Path, encoding: str | None) -> bytes:
    """The file's text as UTF-8, unpacked if it is gzipped or zipped."""
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        raw = _gunzip(raw)
    elif raw.startswith(b"PK\x03\x04"):
        raw = _unzip(path)
    if encoding is None and raw.isascii() and b"\0" not in raw:
        return raw
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"the `encoding` option names no known encoding: {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not {encoding} text; set the `encoding` option") from None
    if "\0" in text:
        raise ValueError("this is not a text table, nor any other known format; export it as CSV")
    return text.replace("\ufeff", "").encode()


def sheets_as_text(path: Path) -> list[tuple[str, bytes]]:
    """Each visible sheet as CSV, so that workbooks and text files share one parser."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which hold no data
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some writers declare too small a range
                    text = io.StringIO()
                    rows = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())
                    csv.writer(text).writerows(rows)
                    sheets.append((sheet.title, text.getvalue().encode()))
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"this is no readable workbook ({error}); unzip or export it") from error
    return sheets


def _cell_text(cell: object) -> str:
    value, style = getattr(cell, "value", None), getattr(cell, "number_format", None) or ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int) and set(style) == {"0"}:
        return str(value).zfill(len(style))  # station 7 shown as 007
    return "" if value is None else " ".join(str(value).splitlines())


def _unmarked_encoding(raw: bytes) -> str:
    start = raw[:2000]
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    if b"\0" in start:
        return "latin-1"  # decodes anything, so that the file is then refused as binary
    text = raw.decode(errors="replace")
    broken = text.count("\ufffd")
    # UTF-8 with a stray byte is refused at that line: a code page would garble all the rest.
    if broken <= (len(text) - len(text.encode("ascii", "ignore"))) / 5:
        return "utf-8"
    # A wrong code page can only misspell names, so this guess need not stop the work.
    note(
        "the file is not UTF-8 and is read as cp1252; if names look wrong, "
        "set the `encoding` option"
    )
    return "cp1252"


def _gunzip(packed: bytes) -> bytes:
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            while block := stream.read(2**24):
                unpacked.write(block)
                check_size(unpacked.tell())
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged ({error}); fetch or pack it again") from error
    return unpacked.getvalue()


def _unzip(path: Path) -> bytes:
    """The largest member: agencies pack a table with small notes on it."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            largest = max(members, key=lambda member: member.file_size)
            check_size(largest.file_size)
            if len(members) > 1:
                note(f"of the archive's {len(members)} files, only {largest.filename!r} is read")
            return archive.read(largest)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError) as error:
        raise ValueError(f"the zip file is damaged or locked ({error}); unzip it first") from error
