"""The README's table: for each job the median and the worst case, so that no case is picked."""

import re
from pathlib import Path

import pandas as pd

from spadapt.atomic import atomic_path
from spadapt.scripts.accuracy import aqi, chronos, forecasts, gaps, map_rivals
from spadapt.scripts.accuracy.page import scores_file
from spadapt.scripts.report.formats import markdown_grid

HEADER = ("Job", "Rivals", "Cases", "Median ratio", "Worst ratio", "Coverage")
PLACE = re.compile(r"(?<=<!-- make tables -->\n).*?(?=<!-- end -->)", re.S)


def render(scores: Path) -> str:
    """From the saved scores of `make accuracy`."""
    names = ("gaps", "aqi", "kriging", "maps", "forecasts", "chronos", "rain", "faults")
    in_time, benchmark, in_space, maps, ahead, unaided, rain, faults = (
        pd.read_csv(scores_file(scores, name)) for name in names
    )
    published = benchmark.query("method == 'spadapt'").rename(columns={"mae": "spadapt"})
    crps = rain.set_index("model").crps
    wet = pd.DataFrame({"spadapt": crps.iloc[-1], "rival": crps.iloc[0]}, index=[0])
    silent, new = (_beside_kriging(in_space, task) for task in ("gaps", "new sites"))
    rows = [
        _row("Gaps in time", "Interpolation, a VAR, each step alone", in_time, gaps.RIVALS),
        _row(
            "Gaps of AQI-36 (MAE)",
            "Deep imputers, as published",
            published.assign(rival=min(aqi.PUBLISHED.values())),
        ),
        _row("Gaps in rain (CRPS)", "A normal law on cube roots", wet),
        _row("Silent stations", "Kriging, also with elevation", silent),
        _row("New sites", "The same", new),
        _row("Maps from features", "Kriging with a drift, forests", maps, tuple(map_rivals.RIVALS)),
        _row("Correcting a forecast", "A decaying average, MOS", ahead, forecasts.RIVALS),
        _row(
            "Forecasting with no baseline",
            "Chronos-Bolt small, the last reading",
            unaided,
            chronos.RIVALS,
        ),
    ]
    return f"{markdown_grid(HEADER, rows, 'llrrrr').rstrip()}\n\n{_faults(faults).rstrip()}\n"


def updated(readme: str, scores: Path) -> str:
    return PLACE.sub(lambda _: f"\n{render(scores)}\n", readme)


def _row(job: str, title: str, cases: pd.DataFrame, rivals: tuple = ("rival",)) -> list[str]:
    ratios = cases.spadapt / cases[list(rivals)].min(axis=1)
    ends = cases.coverage.agg(["min", "max"]) if "coverage" in cases else []
    coverage = " to ".join(dict.fromkeys(f"{end:.0%}" for end in ends)) or "—"
    return [job, title, str(len(cases)), f"{ratios.median():.2f}", f"{ratios.max():.2f}", coverage]


def _beside_kriging(scores: pd.DataFrame, task: str) -> pd.DataFrame:
    """A case is a data set and a training window, with its seeds averaged."""
    means = scores[scores.task == task].pivot_table(
        ["rmse", "coverage"], ["data", "window"], "model"
    )
    ours = means.xs("both (default)", axis=1, level="model").rename(columns={"rmse": "spadapt"})
    return ours.assign(rival=means.rmse.filter(like="kriging").min(axis=1))


def _faults(scores: pd.DataFrame) -> str:
    rows = []
    for size, methods in scores.dropna(subset="found").groupby("size", sort=False):
        ranked = methods.sort_values("found", ascending=False)
        sides = (ranked[ranked.method == "spadapt"], ranked[ranked.method.str.contains("titanlib")])
        cells = [f"{side.found.iloc[0]:.1%} ({side['false'].iloc[0]:.2%})" for side in sides]
        rows.append([f"Spikes of {size:g} °C", *cells])
    header = ("Faults found (good readings flagged)", "spadapt", "titanlib's better check")
    return markdown_grid(header, rows, "lrr")


if __name__ == "__main__":
    page = Path("README.md")
    text = updated(page.read_text("utf-8"), Path("results/accuracy.csv"))
    with atomic_path(page) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
