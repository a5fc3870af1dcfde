"""The table of suspect readings."""

import numpy as np
import pandas as pd

from spadapt.data.calendar import usual_interval
from spadapt.data.panel import Panel, blanked
from spadapt.model.model import Model
from spadapt.model.screening import fit_detectors, own_places, places_of


def suspects(model: Model, panel: Panel) -> pd.DataFrame:
    """One row for each spike, dropout and stuck reading, and one for the start of each shift."""
    posterior = model.condition(panel, screen=False)
    quantity, components = model.quantity, model.components(model.with_baseline(panel))
    detectors, places = model.detectors, places_of(posterior.residuals[0].sites, model.network)
    if not any(detectors) and not np.isnan(panel.values).all():
        # A model that does not screen has not learned what is ordinary, so the panel must show it.
        places = own_places(panel)
        detectors = fit_detectors(quantity, components, places, usual_interval(panel.times))
    judged = [(k, detector) for k, detector in enumerate(detectors) if detector is not None]
    kind = np.full(panel.values.shape, "", dtype="U7")
    for k, detector in judged:
        found = detector.find(components[k], places, causal=False, by_row=True)
        kind[found.spikes & (kind == "")] = "spike"
        kind[found.stuck | detector.dead(components[k], places)] = "stuck"
    if (dropouts := quantity.dropouts(panel)) is not None:
        kind[dropouts] = "dropout"

    normal = posterior.without(kind != "").latent()
    expected, score = quantity.readings(normal.mean.copy()), quantity.errors(panel.values, normal)
    moving = [blanked(each, kind == "stuck") for each in components]
    for k, detector in judged:
        rows, columns, sizes, scores = detector.shifts(moving[k], places)
        unshifted = [part.values[rows, columns] - (j == k) * sizes for j, part in enumerate(moving)]
        kind[rows, columns], score[rows, columns] = "shift", scores
        expected[rows, columns] = quantity.combined(unshifted)

    rows, columns = np.nonzero(kind != "")
    table = {
        "time": rows if panel.times is None else panel.times[rows],
        "site": columns if panel.sites is None else panel.sites[columns],
        "value": panel.values[rows, columns],
        "expected": expected[rows, columns],
        "score": np.abs(score[rows, columns]),
        "kind": kind[rows, columns],
    }
    return pd.DataFrame(table).sort_values(
        "score", ascending=False, kind="stable", ignore_index=True
    )
