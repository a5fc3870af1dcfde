"""Writing a data frame as CSV, Parquet or a workbook."""

import gzip
import math
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 100_000
_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 2**20 - 1, 2**14
# A spreadsheet would run such text as a formula, unless it is a number or a mark for none.
_FORMULA = r"^(?=[=@]|[-+](?![\d.,]*(?:[eE][-+]?\d+)?$))"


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
    header = list(_guarded(table.columns.astype(str), True))
    quiet = file.isatty() or None  # None: a bar only if standard error is a terminal
    starts = range(0, max(len(table), 1), _ROWS_AT_ONCE)
    for start in tqdm(starts, "Writing", delay=1, leave=False, disable=quiet):
        rows = cells.iloc[start : start + _ROWS_AT_ONCE]
        rows.to_csv(file, header=start == 0 and header, index=False, lineterminator="\n")


def _guarded(text: pd.Index, are_labels: bool) -> pd.Index:
    """An apostrophe keeps a cell as text. The reader drops it again."""
    return text.astype(object).str.replace(
        r"^(?=[-=+@])" if are_labels else _FORMULA, "'", regex=True
    )


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    if len(table) > _MOST_SHEET_ROWS or table.shape[1] > _MOST_SHEET_COLUMNS:
        raise ValueError(f"a sheet has no room for {table.shape} cells; write .csv or .parquet")
    zoned = {name: str for name in table if isinstance(table[name].dtype, pd.DatetimeTZDtype)}
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        table.astype(zoned).to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):  # text that looks like a formula or an error
                    cell.data_type = "s"
