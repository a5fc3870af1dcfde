"""Which columns hold the site and the value, where their names alone would mislead."""

from collections.abc import Sequence

import pandas as pd

from spadapt.files import columns as naming
from spadapt.files.flags import is_flag
from spadapt.files.messages import note
from spadapt.files.numbers import holds_numbers


def find_site(frame: pd.DataFrame, given: naming.Columns, coords: Sequence[str]) -> str | None:
    """The likeliest column of station labels that does not merely number the rows."""
    if given.site is not None:
        names = list(frame.columns)
        return None if given.site == naming.NONE else naming.find_column(names, given.site)
    taken = {*coords, *map(naming.plain_name, given.named)}
    free = [name for name in frame if taken.isdisjoint([name, naming.plain_name(name)])]
    naming.first_named(free, naming.SITE_NAMES)  # refuses two spellings of one name
    for name in naming.site_candidates(free):
        blank = frame[name].isna()
        if blank.all() or (
            coords and blank.any() and naming.plain_name(name) not in naming.SITE_NAMES
        ):
            continue
        if not (coords and _numbers_rows(frame, name, coords)):
            return name
        note(f"{name!r} differs in every row of a place, so it is not taken as the station's label")
    return None


def _numbers_rows(frame: pd.DataFrame, name: str, coords: Sequence[str]) -> bool:
    sample = frame.iloc[:200_000]
    # Two instruments may share a place, and have a row each in a table of one step.
    most_places = len(sample) / (2 if naming.first_named(frame, naming.TIME_NAMES) else 2.5)
    labels = sample[name].nunique()
    return labels > 0.9 * len(sample) and len(sample[list(coords)].drop_duplicates()) <= most_places


def find_value(frame: pd.DataFrame, used: Sequence[str]) -> str:
    """The one column of numbers that has no other role, or else the one named 'value'."""
    free = [name for name in frame if name not in used and not _is_row_number(frame, name)]
    labels = naming.site_candidates(free)
    numeric = [name for name in free if name not in labels and holds_numbers(frame[name])]
    numeric = [name for name in numeric if not is_flag(frame[name])] or numeric
    return naming.first_named(numeric, ["value"]) or naming.only_candidate(numeric or free)


def _is_row_number(frame: pd.DataFrame, name: str) -> bool:
    """The index that pandas and R write."""
    return naming.plain_name(name) in ("unnamed_1", "") and frame[name].is_unique
