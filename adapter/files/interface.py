"""All that a program needs of `files`, but for grids (`stores`) and wording (`messages`)."""

from spadapt.files.assembly import MAX_CELLS, check_panel_size
from spadapt.files.columns import Columns, MissingColumnError, blaming, plain_name
from spadapt.files.destination import (
    SUFFIXES,
    TABLES,
    check_destination,
    naming_failures,
    replacing,
)
from spadapt.files.durations import in_long_gaps, parse_duration
from spadapt.files.extras import optional
from spadapt.files.formats import as_damage, check_size, file_format
from spadapt.files.labelled import grid_axes, place_names
from spadapt.files.options import Reading, rasters_of
from spadapt.files.origin import Origin, all_readings
from spadapt.files.readings import read_leads
from spadapt.files.results import Results
from spadapt.files.several import options_of_each, single_lead
from spadapt.files.sources import files_in, title_of
from spadapt.files.tables.saving import save_table, write_csv
from spadapt.files.units import check_fitted_units
from spadapt.files.writing import LEAD, check_format, write

__all__ = [
    "LEAD",
    "MAX_CELLS",
    "SUFFIXES",
    "TABLES",
    "Columns",
    "MissingColumnError",
    "Origin",
    "Reading",
    "Results",
    "all_readings",
    "as_damage",
    "blaming",
    "check_destination",
    "check_fitted_units",
    "check_format",
    "check_panel_size",
    "check_size",
    "file_format",
    "files_in",
    "grid_axes",
    "in_long_gaps",
    "naming_failures",
    "optional",
    "options_of_each",
    "parse_duration",
    "place_names",
    "plain_name",
    "rasters_of",
    "read_leads",
    "replacing",
    "save_table",
    "single_lead",
    "title_of",
    "write",
    "write_csv",
]
