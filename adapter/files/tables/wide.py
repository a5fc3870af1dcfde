"""Reading a table that has a column for each station."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files.assembly import check_panel_size
from spadapt.files.columns import Columns, MissingColumnError
from spadapt.files.messages import listing, note
from spadapt.files.numbers import blank_sentinels, holds_numbers, parse_numbers
from spadapt.files.options import Spelling, Tidying
from spadapt.files.tables import quantities
from spadapt.files.tables.layouts import TimeStyle, WideLayout
from spadapt.files.tables.long import tidy_panel
from spadapt.files.tables.parsing import Table
from spadapt.files.tables.stations import clean_label, positions_in, with_places
from spadapt.files.tables.time_columns import WHOLE, find_time, read_times


def read_wide(
    table: Table, given: Columns, spelling: Spelling, tidying: Tidying, stations: Panel
) -> Panel:
    if given.baseline is not None or given.covariates:
        raise ValueError(
            "a wide table has no room for a baseline or covariates; use one row a reading"
        )
    frame = quantities.chosen_rows(table.frame, tidying.where)
    position = pd.Series(positions_in(stations, map(clean_label, frame.columns)), frame.columns)
    others = frame.loc[:, position < 0]
    parts = find_time(others, given, []) or dict.fromkeys(others.columns[:1], WHOLE)
    rest = others.columns.difference(list(parts), sort=False)
    # A first column without a name numbers the rows.
    remarks = [name for name in rest if name == "unnamed 1" or not holds_numbers(frame[name])]
    names = [name for name in frame.columns if name not in (*parts, *remarks)]
    if not parts or not names:
        raise ValueError("a wide table needs a column of times; name it with the `time` option")
    check_panel_size(len(frame), len(names))

    value, listed = given.value or "value", stations.origin.columns
    if absent := given.features[len(listed.features) :]:
        raise MissingColumnError(f"the site table lacks one of the features {listing(absent)}")
    columns = replace(listed, value=value, site="site", time=", ".join(parts))
    times, zoned = read_times(frame, parts, spelling.date_order)
    numbers = [parse_numbers(frame[name], table.decimal, spelling.missing, value) for name in names]
    long = {
        columns.time: np.tile(times, len(names)),
        "site": pd.Categorical.from_codes(np.repeat(range(len(names)), len(frame)), names),
        value: blank_sentinels(np.concatenate(numbers), value, spelling.missing),
    }
    index = pd.Index(np.tile(frame.index, len(names)), name=frame.index.name)
    typed = with_places(pd.DataFrame(long, index), "site", stations)
    if remarks:
        note(f"skipped {listing(remarks)}: no station's readings")
    tiled = frame[remarks].iloc[np.tile(np.arange(len(frame)), len(names))]
    panel, cells, zone = tidy_panel(typed, columns, tidying, tiled, zoned=zoned)
    sites = dict(zip(names, cells.site[:: len(frame)], strict=True))
    layout = WideLayout(frame, cells.step[: len(frame)], sites, TimeStyle(parts, zone))
    panel.origin = replace(panel.origin, layout=layout)
    return panel
