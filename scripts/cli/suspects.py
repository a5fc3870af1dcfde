"""The suspect readings of a file, for people to read."""

import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.files.interface import LEAD, place_names
from spadapt.scripts.cli import periods, variables
from spadapt.scripts.cli.inputs import naming
from spadapt.scripts.cli.leads import Models, Panels
from spadapt.scripts.cli.model import Model


def suspects_during(models: Models, panels: Panels, when: str | None) -> tuple[pd.DataFrame, int]:
    """One table for all leads or variables, and the number of readings that it is about."""
    if when == periods.LAST:  # later rows, such as a forecast's, have nothing to check
        ends = {
            k: periods.with_readings(x, variables.beside(x, panels))[-1] for k, x in panels.items()
        }
        panels = {key: panel.select(steps=slice(ends[key] + 1)) for key, panel in panels.items()}
        first = variables.first_remembered(models, panels, when)
        panels = {key: panel.select(steps=slice(first[key], None)) for key, panel in panels.items()}
    tables, count = [], 0
    for key, panel in panels.items():
        steps = periods.during(panel.times, panel.n_steps, when)
        with naming(panel.origin.variable):
            table = list_suspects(models[key], panel)
        if when is not None:
            table = table[table["time"].isin(panel.times[steps])]
        if len(panels) > 1 and panel.origin.variable:
            table.insert(1, "variable", key)
        elif len(panels) > 1:
            table.insert(1, LEAD, panel.origin.lead.seconds / 3600)
        tables.append(table)
        count += int(np.count_nonzero(~np.isnan(panel.values[steps])))
    return pd.concat(tables, ignore_index=True), count


def list_suspects(model: Model, panel: Panel) -> pd.DataFrame:
    """What `check` finds, worst first; sites without a label are given by their place."""
    table = model.adapter.check(panel)
    if panel.sites is None:
        places = panel.coords[table.pop("site").to_numpy(int)]
        for axis, name in enumerate(place_names(panel)):
            table.insert(1 + axis, name, places[:, axis])
    digits = 3 - int(np.floor(np.log10(np.nanstd(panel.values) or 1)))
    return table.round({"expected": digits, "score": 1})
