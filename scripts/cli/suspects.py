"""The suspect readings of a file, for people to read."""

import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.files.interface import place_names
from spadapt.scripts.cli.model import Model


def list_suspects(model: Model, panel: Panel) -> pd.DataFrame:
    """What `check` finds, worst first; sites without a label are given by their place."""
    table = model.adapter.check(panel)
    if panel.sites is None:
        places = panel.coords[table.pop("site").to_numpy(int)]
        for axis, name in enumerate(place_names(panel)):
            table.insert(1 + axis, name, places[:, axis])
    digits = 3 - int(np.floor(np.log10(np.nanstd(panel.values) or 1)))
    return table.round({"expected": digits, "score": 1})
