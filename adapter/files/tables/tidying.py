"""From typed rows to a panel that has one reading for each site and step."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import plausibility
from spadapt.files.columns import Columns, words_of
from spadapt.files.flags import is_flag, with_marks
from spadapt.files.forecasts import Lead, is_issue_name, is_lead_name
from spadapt.files.messages import BadRowsError, counted, note
from spadapt.files.options import Tidying
from spadapt.files.pivot import Cells, RepeatError, pivot, scatter
from spadapt.files.tables import quantities, repeats, steps, zones
from spadapt.files.tables.dates import holds_dates
from spadapt.files.tables.moves import settle_moves
from spadapt.files.tables.zones import Zones


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each reading.

    Attributes:
        typed: The columns that have a role, as numbers, times and labels.
        others: The rest, which may give the zones or explain why two rows conflict.
        zoned: Whether the times are known to be in UTC.
        is_good: Whether each row's flags accept it, if flags are heeded.
        below: The detection limit of each censored reading, if there is one.
    """

    typed: pd.DataFrame
    others: pd.DataFrame
    zoned: bool
    is_good: np.ndarray | None = None
    below: np.ndarray | None = None
    lead: Lead | None = None


def tidy_panel(rows: Rows, columns: Columns, tidying: Tidying) -> tuple[Panel, Cells, Zones | None]:
    """The panel, each row's cell, and the zones of its times if they were local."""
    typed = rows.typed
    cells = Cells.of(typed, columns)
    # A day's readings belong to the local day, whenever that begins in UTC.
    is_local = not rows.zoned and zones.has_clock(cells.times) and not steps.is_days(tidying.step)
    local = _zones_of(rows, columns, tidying.timezone) if is_local else None
    if local is not None:
        cells = zones.in_utc(cells, local, typed.index)
    is_series = columns.value is not None and tidying.step != "none"
    # A list of places needs no times, whatever the step of the readings.
    has_steps = tidying.step != "none" and bool(columns.time or columns.value)
    if has_steps:
        cells = steps.with_unix_times_dated(cells, str(columns.time))
    if rows.lead is not None and rows.lead.is_added:
        if cells.times is None or cells.times.dtype.kind != "M":
            raise ValueError(f"{columns.time!r} holds no dates, so a lead cannot be added to it")
        cells = replace(cells, times=cells.times + rows.lead.shift)
    plausibility.check_one_period(cells, typed.index)
    stamped = cells
    if has_steps:
        cells = steps.on_common_steps(cells, tidying.step, totals=tidying.repeats == "sum")
    typed, cells = settle_moves(typed, columns, cells)
    stamped = replace(stamped, site=cells.site, labels=cells.labels)
    if is_series:
        cells = steps.with_absent_steps(cells, tidying.step)
    rejected = below = None
    if columns.value is not None:
        typed, rejected, below = _combined(
            replace(rows, typed=typed), columns, tidying, stamped, cells
        )
    try:
        panel = pivot(typed, columns, cells)
    except RepeatError as error:
        may_repeat = is_local and local is None
        remedies = _remedies(rows, columns, error.rows, stamped, may_repeat, tidying)
        differ = typed[error.name].groupby(cells.flat).transform("nunique").to_numpy() > 1
        differ = differ & typed[error.name].notna().to_numpy()
        message = f"{error.fault}; {', or '.join(remedies)}"
        raise BadRowsError(message, typed.index[differ], error.name) from None
    if columns.value is not None:
        gaps = np.isnan(panel.origin.readings.values)
        below = _in_gaps(below, cells, gaps)
        rejected = _in_gaps(rejected, cells, gaps if below is None else gaps & np.isnan(below))
        panel = with_marks(panel, rejected, below)
    is_mobile = columns.site is not None and cells.labels is None
    if is_series and not is_mobile:
        plausibility.check_shared_steps(panel.origin.readings, tidying.step != "auto")
    panel.origin = replace(panel.origin, lead=rows.lead)
    return panel, cells, local


def _zones_of(rows: Rows, columns: Columns, named: str | None) -> Zones | None:
    if named:
        if named != "UTC" and (unused := zones.zone_columns(rows.others, sure=True)):
            note(f"all times are taken to be in {named}, whatever {unused[0]!r} says")
        return Zones.named(named, len(rows.typed))
    if {"utc", "gmt"} & {word for name in str(columns.time).split(",") for word in _words(name)}:
        return None
    longitudes = rows.typed[columns.coords[0]].to_numpy() if columns.lonlat else None
    found = Zones.in_column(rows.others, longitudes)
    if found is not None and set(map(str, found.zones)) != {"UTC"}:
        shown = ", ".join(list(dict.fromkeys(map(str, found.zones)))[:5])
        note(
            f"times are converted to UTC from the zones in {found.column!r} ({shown}); if they "
            "are in UTC already, set `timezone=UTC`"
        )
    return found


def _words(name: str) -> list[str]:
    return words_of(name.replace("(", " ").replace("[", " "))


def _combined(
    rows: Rows, columns: Columns, tidying: Tidying, stamped: Cells, cells: Cells
) -> tuple[pd.DataFrame, np.ndarray | None, np.ndarray | None]:
    """The rows with their cells' readings, and by row the rejected readings and the limits."""
    typed, value, below = rows.typed, str(columns.value), rows.below
    values, rejected = typed[value].to_numpy(float), None
    if rows.is_good is not None:
        rejected, values = values, np.where(rows.is_good, values, np.nan)
        below = None if below is None else np.where(rows.is_good, below, np.nan)
    lengths = steps.lengths(cells, tidying.step) if tidying.repeats == "sum" else None
    repeats.check_one_rate(values, value, stamped, 0 if lengths is None else lengths.max())
    if tidying.repeats is None:
        return typed.assign(**{value: values}), rejected, below
    cell = cells.flat
    if tidying.period is None:
        repeats.check_no_direction(value, values, cell)
    has_reading = ~np.isnan(values) if below is None else ~np.isnan(values) | ~np.isnan(below)
    if below is not None:
        mixed = ~np.isnan(below) & ~np.isnan(repeats.means(values, cell, None))
        values = np.where(mixed, below / 2, values)
        if mixed.any():
            note(
                f"{counted(mixed.sum(), 'censored reading')} beside others count as half the limit"
            )
    layers = {name: typed[name].to_numpy(float) for name in columns.covariates}
    merged = {name: repeats.means(layer, cell, None) for name, layer in layers.items()}
    counts = repeats.first_copies(typed, rows.others, stamped) if tidying.repeats == "sum" else None

    def combine(numbers: np.ndarray) -> np.ndarray:
        if counts is None:
            return repeats.means(numbers, cell, tidying.period)
        return repeats.sums(numbers, cell, counts)

    values = combine(values)
    rejected, below = (None if each is None else combine(each) for each in (rejected, below))
    if columns.baseline is not None:
        baseline = typed[columns.baseline].to_numpy(float)
        merged[columns.baseline] = combine(baseline)
        if counts is not None:
            partial = repeats.incomplete(~np.isnan(baseline), stamped, cells, lengths)
            merged[columns.baseline] = np.where(partial, np.nan, merged[columns.baseline])
    if counts is not None:
        partial = repeats.incomplete(has_reading, stamped, cells, lengths)
        if lost := len(np.unique(cell[partial & ~np.isnan(values)])):
            note(f"a sum that would lack a reading is a gap: {counted(lost, 'cell')}")
        rejected = values if rejected is None else rejected
        values = np.where(partial, np.nan, values)
        below = None if below is None else np.where(partial, np.nan, below)
    return typed.assign(**merged, **{value: values}), rejected, below


def _in_gaps(numbers: np.ndarray | None, cells: Cells, gaps: np.ndarray) -> np.ndarray | None:
    if numbers is None:
        return None
    return np.where(gaps, scatter(numbers, cells.flat, gaps.size)[0].reshape(gaps.shape), np.nan)


def _remedies(
    rows: Rows,
    columns: Columns,
    clash: list[int],
    stamped: Cells,
    may_repeat: bool,
    tidying: Tidying,
) -> list[str]:
    """The options that would settle two conflicting rows, and give a right number."""
    value, others = str(columns.value), rows.others
    time = None if stamped.times is None else stamped.times[stamped.step[clash[0]]]
    is_rounded = stamped.step[clash[0]] != stamped.step[clash[1]]
    remedies = []
    if not is_rounded:
        apart = [name for name in others if others[name].iloc[clash].nunique() > 1]
        issues = [name for name in apart if is_issue_name(name) and holds_dates(others[name])]
        leads = [
            n for n in apart if is_lead_name(n, True) and others[n].nunique() < len(others) / 4
        ]
        if rows.lead is None and leads and (issues or "valid" in _words(str(columns.time))):
            return [f"correct each lead on its own with `lead={leads[0]}`"]
        if rows.lead is None and leads and time is not None:
            return [
                f"if {columns.time!r} is the time of issue, set `issued={columns.time}`",
                f"if it is the valid time, `lead={leads[0]}`",
            ]
        if rows.lead is None and issues:
            return [f"correct each lead on its own with `issued={issues[0]}`"]
        flagged = [n for n in others if others[n].iloc[clash].nunique(dropna=False) > 1]
        if not tidying.flag and (flagged := [name for name in flagged if is_flag(others[name])]):
            return [f"say which of {flagged[0]!r} are good with the `flag` option"]
        if time is None and not any(holds_dates(others[name]) for name in apart):
            remedies += ["name the column of times with the `time` option"]
        elif may_repeat and _is_rare(stamped):
            return ["set the `timezone` option if summer time ended then", "correct one"]
        remedies += quantities.telling_apart(others, clash, columns.named)
    values = rows.typed[value].to_numpy(float)
    if tidying.period is None and repeats.is_direction(value, values, values[clash]):
        return [*remedies, "average these directions with `period=360` `repeats=mean`"]
    if is_rounded and repeats.is_amount(value):
        return [*remedies, "add these amounts up with `repeats=sum`"]
    remedies += ["average them with `repeats=mean`"]
    if is_rounded and tidying.period is None and not (values < 0).any():
        remedies[-1] += " (totals, such as rain, take 'sum' there)"
    return remedies


def _is_rare(stamped: Cells) -> bool:
    """Whether the only times that come twice are those at which clocks may go back."""
    assert stamped.times is not None
    twice = np.unique(stamped.step[pd.Series(stamped.flat).duplicated()])
    return all(map(zones.may_be_repeated_hour, stamped.times[twice]))
