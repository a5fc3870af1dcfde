"""Writing a data frame as CSV, Parquet or a workbook."""

import gc
import gzip
import io
import math
import re
import sys
import traceback
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from spadapt.files.columns import header_name

_ROWS_AT_ONCE = 100_000
_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 2**20 - 1, 2**14
# A spreadsheet would run such text as a formula, unless it is a number or a mark for none.
# Some skip blanks before they look.
_FORMULA = r"^(?=\s*(?:[=@]|[-+](?![\d.,:]*(?:[eE][-+]?\d+)?\s*$)))"


def save_table(table: pd.DataFrame, labels: str | None, path: Path) -> None:
    """`labels` names the column of station labels."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        mixed = {name: "string" for name in table if table[name].dtype == object}
        text = {name: str for name in table.columns.intersection([labels]) if name not in mixed}
        table.astype(mixed | text).to_parquet(path, index=False)
    elif suffix == ".xlsx":
        _write_workbook(table, path)
    else:
        opener = gzip.open if suffix == ".gz" else open
        with opener(path, "wt", encoding="utf-8", newline="") as file:
            write_csv(table, labels, file)


def write_csv(table: pd.DataFrame, labels: str | None, file: TextIO) -> None:
    from tqdm import tqdm

    spelt = {}
    for name, column in table.items():
        # Spelling each distinct entry once is faster, and keeps one format in all chunks.
        if column.dtype.kind == "f":
            # By their bits, or one -0 would give its sign to every 0.
            codes, bits = pd.factorize(column.to_numpy(float, na_value=np.nan).view(np.int64))
            numbers = bits.view(float).tolist()
            text = ["" if math.isnan(x) else repr(x).removesuffix(".0") for x in numbers]
        else:
            codes, distinct = pd.factorize(column)
            text = _guarded(pd.Index(np.asarray(distinct)).astype(str), name == labels)
        spelt[name] = np.array([*text, ""], dtype=object)[codes]
    cells = pd.DataFrame(spelt, dtype=object)
    header = list(_guarded(table.columns.map(header_name), True))
    quiet = file.isatty() or None  # None: a bar only if standard error is a terminal
    starts = range(0, max(len(table), 1), _ROWS_AT_ONCE)
    for start in tqdm(starts, "Writing", delay=1, leave=False, disable=quiet):
        rows = cells.iloc[start : start + _ROWS_AT_ONCE]
        rows.to_csv(file, header=start == 0 and header, index=False, lineterminator="\n")


def _guarded(text: pd.Index, are_labels: bool) -> pd.Index:
    """An apostrophe keeps a cell as text. The reader drops it again."""
    return text.astype(object).str.replace(
        r"^(?=\s*[-=+@])" if are_labels else _FORMULA, "'", regex=True
    )


def check_sheet_size(n_rows: int, n_columns: int) -> None:
    if n_rows > _MOST_SHEET_ROWS or n_columns > _MOST_SHEET_COLUMNS:
        raise ValueError(f"a sheet has no room for {n_rows:,} such rows; write .csv or .parquet")


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    check_sheet_size(*table.shape)
    table = table.copy()
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            table[name] = column.astype(str)
        elif column.dtype.kind == "O":
            table[name] = column.astype(object).map(_escaped)
    memory = io.BytesIO()
    try:
        with pd.ExcelWriter(memory, engine="openpyxl") as writer:
            table.to_excel(writer, index=False, header=[_escaped(header_name(n)) for n in table])
            for row in writer.book.active.iter_rows():
                for cell in row:
                    if cell.data_type in ("f", "e"):  # text that looks like a formula or an error
                        cell.data_type = "s"
    except OSError as error:
        _release(error)
        raise
    path.write_bytes(memory.getbuffer())


def _release(error: BaseException | None) -> None:
    """openpyxl's unfinished writer would fail again when it is collected, with a traceback."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        gc.collect()
    finally:
        sys.unraisablehook = hook


def _escaped(cell: object) -> object:
    """XML has no control characters; a spreadsheet shows these escapes as what they stand for."""
    if not isinstance(cell, str):
        return cell
    return re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", lambda x: f"_x{ord(x[0]):04X}_", cell)
