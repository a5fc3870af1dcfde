"""Maps from features and from a model's output: the default model beside kriging and trees."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.scripts.accuracy.gaps import beside_rivals
from spadapt.scripts.accuracy.map_rivals import RIVALS

# The file, and the sizes of random training sets, unless it is to be split as it says.
TABLES = {
    "Meuse": ("maps/meuse.csv", (40, 120)),
    "Jura": ("maps/jura_cu.csv", (40, 120)),
    "SIC2004": ("maps/sic2004_routine.csv", (40, 120)),
    "Carson": ("maps/carson_clay.csv.gz", ()),
    "CMAQ": ("maps/cmaq_pm25.csv.gz", ()),
    "Croatia": ("maps/croatia_temp.csv.gz", ()),
}
FILES = tuple(file for file, _ in TABLES.values())
CREDITS = {
    "Meuse": "Zinc in topsoil, with 4 features. From van Rijn and Rikken.",
    "Jura": "Copper in topsoil, with 5 features. From Atteia, Dubois and Webster (1994).",
    "SIC2004": "Gamma dose rate. From the Bundesamt für Strahlenschutz and G. Dubois.",
    "Carson": "Clay in soil, with 45 features. From the USDA, by way of Hengl et al. (2018).",
    "CMAQ": "Daily PM2.5, with a chemistry model's output and 8 inputs. From the US EPA.",
    "Croatia": "Daily temperature, with 5 inputs. From Hengl et al. (2012), Sekulić et al. (2020).",
}
DRAWS, MOST_TARGETS = 12, 400

INTRODUCTION = """\
## Maps

The scores are RMSE at sites that enter no fit. With 40 or 120 training sites they are means over 12
random sets; the other tables bring their own split or folds. Every method has the same inputs.
*Kriging* has them as an external drift, with the kernel of the last section, and is also run *on
logarithms*. *RFSI* is a random forest on the inputs and the ten nearest readings. *Trees + kriging*
kriges what a forest on the inputs leaves. CMAQ and Croatia get boosted trees in place of a forest.
The priors were chosen on simulated surveys; CMAQ's scores were seen while the mean was designed.
"""


def measure(data: Path) -> pd.DataFrame:
    rows = []
    for name, (file, sizes) in TABLES.items():
        panel, folds = load(data / file)
        for size in sizes:
            scores = pd.DataFrame([compare(panel, [split]) for split in _draws(panel, size)])
            rows.append({"data": name, "sites": size, **scores.mean()})
        if not sizes:
            splits = [(folds != fold, folds == fold) for fold in np.unique(folds[folds > 0])]
            rows.append({"data": name, "sites": splits[0][0].sum(), **compare(panel, splits)})
    return pd.DataFrame(rows)


def load(file: Path) -> tuple[Panel, np.ndarray]:
    """The panel and each site's fold; 0 is never tested."""
    rows = pd.read_csv(file)
    rows["date"] = pd.to_datetime(rows["date"]) if (is_dated := "date" in rows) else 0
    split, value = rows.columns.intersection(["fold", "held_out"])[0], rows.columns.drop("date")[-1]
    sites, grid = rows.groupby("site").first(), rows.pivot(index="date", columns="site")
    inputs = rows.columns.difference(["site", "date", "x", "y", "forecast", split, value])
    varying = [name for name in inputs if (grid[name].nunique() > 1).any()]

    def cells(name: str) -> np.ndarray:
        """A panel wants its inputs also where there is no reading."""
        return grid[name].T.fillna(grid[name].mean(axis=1)).T.fillna(rows[name].mean()).to_numpy()

    panel = Panel(
        grid[value].to_numpy(),
        sites[["x", "y"]].to_numpy(),
        baseline=cells("forecast") if "forecast" in rows else None,
        covariates=np.dstack(list(map(cells, varying))) if varying else None,
        site_features=sites[inputs.difference(varying)] if len(inputs) > len(varying) else None,
        times=grid.index.to_numpy() if is_dated else None,
    )
    return panel, sites[split].to_numpy()


def compare(panel: Panel, splits: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, float]:
    """Pooled over the splits, each of the training sites and the tested ones."""
    found = []
    for known, new in splits:
        train, test = panel.select(sites=known), panel.select(sites=new)
        at = test.replace(values=None)
        ours = SpatialAdapter(random_state=0).fit(train).predict(train, at=at)
        rivals = [rival(train, at) for rival in RIVALS.values()]
        found.append(np.array([test.values, *ours.interval(), *rivals, ours.mean]))
    cells = np.concatenate(found, axis=2)
    truth, lower, upper, *means = cells[:, ~np.isnan(cells[0])]
    errors = np.sqrt(np.mean((np.array(means) - truth) ** 2, axis=1))
    scores = dict(zip([*RIVALS, "spadapt"], errors.tolist(), strict=True))
    return scores | {"coverage": metrics.coverage(truth, lower, upper)}


def render(scores: pd.DataFrame) -> str:
    table = beside_rivals(scores, ("data", "sites"), tuple(RIVALS))
    return f"{INTRODUCTION}\n{table.replace(' nan ', '  ')}\n"


def _draws(panel: Panel, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for seed in range(DRAWS):
        order = np.random.default_rng(seed).permutation(panel.n_sites)
        yield order[:size], order[size : size + MOST_TARGETS]
