"""The accuracy page, from the scores of every split."""

import pandas as pd

from spadapt.scripts.report.formats import markdown_grid

INTRODUCTION = """\
# Accuracy

`make accuracy` writes this page and `results/accuracy.csv`, which has the scores of each split.
It reads the data under `SPADAPT_DATA`. Every score is a prediction of cells that no model saw.

## Method

- **First stage.** A plane through the training means of the known sites.
- **Periods.** Training is the first 60% of the steps (long window) or 10% (short), and at least
  25. The next tenth is for validation, which only the adapters use. Up to 120 even steps of the
  rest are the test.
- **New sites** are a fifth of the sites, which enter no fit. For **gaps**, a fifth of the known
  sites fall silent in the test period.
- **Kriging** is a stationary Gaussian process (Matérn 1/2 + Matérn 3/2 + nugget), fitted by
  maximum likelihood to all the training residuals. **With elevation**, it also has length scales
  along the elevation and a linear term in it.
- **Basis alone** is the paper's covariance, `fine_scale=False`, with rank and penalties chosen on
  validation. **Fine scale alone** is `rank=0`: site biases and the Matérn field. **Both** is
  `SpatialAdapter()`. The last two are given the elevation where the data has it.
- Intervals are the 95% plug-in ones, without `calibrate`. RMSE is in the data's units. Ratios are
  to kriging, between means over {seeds} seeds, and lower is better.

The default model's form was settled on other station folds of the NOAA and Australian networks
with time reversed, on sea-surface temperatures and on simulated pollution. So the two station
data sets below are not wholly independent of its design. No real air-pollution network has been
measured.
"""

HEADER = (
    "Window",
    "Model",
    *(
        f"{task}: {score}"
        for task in ("Gaps", "New sites")
        for score in ("RMSE", "ratio", "coverage", "interval score ratio")
    ),
)


def render(scores: pd.DataFrame, descriptions: dict[str, str]) -> str:
    sections = [INTRODUCTION.format(seeds=scores.seed.nunique())]
    for data, rows in scores.groupby("data", sort=False):
        grid = markdown_grid(HEADER, _body(rows), "ll" + "r" * (len(HEADER) - 2))
        sections.append(f"## {data}\n\n{descriptions[data]}\n\n{grid.rstrip()}\n")
    return "\n".join(sections)


def _body(rows: pd.DataFrame) -> list[list[str]]:
    means = rows.groupby(["window", "model", "task"]).mean(numeric_only=True)
    body = []
    for window, model in rows[["window", "model"]].drop_duplicates().itertuples(index=False):
        cells = []
        for task in ("gaps", "new sites"):
            own, rival = means.loc[window, model, task], means.loc[window, "kriging", task]
            ratio = own / rival
            cells += [own.rmse, ratio.rmse, own.coverage, ratio.interval_score]
        body.append([window, model, *(f"{cell:.3f}" for cell in cells)])
    return body
