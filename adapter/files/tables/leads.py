"""Forecasts, whose time is that of their issue plus their lead."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.files import columns as naming
from spadapt.files.columns import Columns, MissingColumnError
from spadapt.files.entries import entry_text
from spadapt.files.forecasts import Lead, is_issue_name, is_lead_name, lead_seconds
from spadapt.files.messages import note, row_name
from spadapt.files.options import Reading
from spadapt.files.tables.dates import first_entries, holds_dates
from spadapt.files.tables.parsing import Table
from spadapt.files.tables.time_columns import find_time, read_times


def by_lead(table: Table, given: Columns, reading: Reading) -> tuple[list[Table], Columns]:
    """A table for each lead, and the roles with the column that their times start from."""
    frame, issued, lead = table.frame, reading.tidying.issued, reading.tidying.lead
    free = [name for name in frame if name not in given.named]
    is_asked = bool(issued or lead)
    issued = issued or _issue_columns(frame[free])
    if lead is None:
        # Alone, 'lead' may as well be the metal, and 'step' a time.
        lead = next((name for name in free if is_lead_name(name, bool(issued))), None)
    else:
        lead = naming.find_column(list(frame), lead)
    if given.time == naming.NONE or not (is_asked or lead):
        return [table], given
    starts = {} if issued is None else find_time(frame, Columns(time=issued), [])
    others = frame.drop(columns=[*starts, *filter(None, [lead])])
    valid = given.time or next((name for name in others if holds_dates(others[name])), None)
    if not is_asked and (valid or not issued):
        if valid and not issued and "valid" not in naming.words_of(valid):
            note(
                f"{valid!r} is taken as the time that each forecast is for; if it is that of its "
                f"issue, to which {lead!r} is to be added, set `issued={valid}`"
            )
        return [table], given
    adds = bool(lead and issued and (reading.tidying.issued or not valid))
    if lead is not None:
        codes, entries = pd.factorize(frame[lead])
        if codes.min() < 0:
            raise ValueError(f"{row_name(frame.index, codes.argmin())} has no {lead!r}; fill it in")
        seconds = lead_seconds(np.asarray(entries), lead, table.units.get(lead, [None])[0])[codes]
    elif valid is None:
        raise MissingColumnError("found no column of leads; name it with the `lead` option")
    else:
        ends, order = find_time(others, Columns(time=valid), []), reading.spelling.date_order
        start, end = (np.asarray(read_times(frame, parts, order)[0]) for parts in (starts, ends))
        seconds = (end - start) / np.timedelta64(1, "s")
    tables = []
    for length, rows in frame.groupby(seconds):
        entry = entry_text(rows[lead].iloc[0]) if lead else ""
        tables.append(replace(table, frame=rows, lead=Lead(length, lead, entry, adds)))
    return tables, replace(given, time=issued if adds else valid if issued else given.time)


def _issue_columns(frame: pd.DataFrame) -> str | None:
    """The date of issue, with the hour of the model's run if that has a column of its own."""
    dates = [name for name in frame if is_issue_name(name) and holds_dates(frame[name])]
    if not dates or any(":" in cell for cell in first_entries(frame[dates[0]])):
        return next(iter(dates), None)
    hours = [
        name
        for name in frame
        if (is_issue_name(name) or is_issue_name(re.sub(r"(?i)_?(?:hour|hr)$", "", name) or "run"))
        and all(re.fullmatch(r"[0-2]?\d(?::\d\d){0,2}", x) for x in first_entries(frame[name]))
    ]
    return ",".join([dates[0], *hours[:1]])
