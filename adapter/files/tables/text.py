"""The text of a plain or spreadsheet file, as UTF-8."""

import codecs
import csv
import datetime
import io
import warnings
import zipfile
from pathlib import Path

from spadapt.files.formats import as_damage
from spadapt.files.messages import note

_FREE_CELLS = 10**6
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def text_bytes(raw: bytes, encoding: str | None) -> bytes:
    """A text as UTF-8."""
    remedy = "try another encoding" if encoding else "set the `encoding` option"
    if encoding is None and raw.isascii() and b"\0" not in raw:
        return raw
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"{encoding!r} is no known encoding; write it like cp1251") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not {encoding} text; {remedy}") from None
    if "\0" in text:
        raise ValueError("this is not a text table, nor any other known format; export it as CSV")
    return text.replace("\ufeff", "").encode()


def sheets_as_text(path: Path) -> list[tuple[str, bytes]]:
    """Each visible sheet as CSV, so that workbooks and text files share one parser."""
    import openpyxl

    sheets = []
    with as_damage("workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which hold no data
        with zipfile.ZipFile(path) as archive:
            room = _FREE_CELLS + sum(member.file_size for member in archive.infolist())
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some writers declare too small a range
            text = io.StringIO()
            writer = csv.writer(text)
            for row in sheet.iter_rows():
                # Cells that are left out, and texts that are shared, take no room in the file.
                room -= len(row) + writer.writerow(map(_cell_text, row)) // 8
                if room < 0:
                    raise ValueError(
                        f"sheet {sheet.title!r} spans far more than it holds; delete its stray "
                        "cells, or export the table as CSV"
                    )
            sheets.append((sheet.title, text.getvalue().encode()))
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
