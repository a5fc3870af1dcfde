"""`python -m spadapt.scripts.accuracy`: measure the models and write the page."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import click
import pandas as pd
from tqdm import tqdm

from spadapt.atomic import atomic_path
from spadapt.files.columns import Columns
from spadapt.files.readings import read
from spadapt.scripts.accuracy.comparison import WINDOWS, compare
from spadapt.scripts.accuracy.page import render


@dataclass(frozen=True)
class Source:
    file: str
    columns: Columns
    description: str


SOURCES = {
    "NOAA": Source(
        "stations/noaa_tmax.csv.gz",
        Columns(value="tmax"),
        "Daily maximum temperature (°C) at 137 central US stations, 1990 to 1993. "
        "From NOAA, by way of the R package STRbook (Wikle, Zammit-Mangion and Cressie).",
    ),
    "Australia": Source(
        "stations/australia_tmax.csv.gz",
        Columns(value="tmax", features=["elevation"]),
        "Daily maximum temperature (°C) at 639 stations with elevation, 2020. "
        "The `climate_aus` data of the R package cubble.",
    ),
    "KAUST 2a_8": Source(
        "kaust/2a_8.csv",
        Columns(value="z"),
        "A simulated stationary field of 1,000 sites and 100 steps, on which kriging is about "
        "optimal. From the 2022 KAUST Competition on Spatial Statistics for Large Datasets.",
    ),
}
PATH = click.Path(path_type=Path)


@click.command()
@click.option("--data", envvar="SPADAPT_DATA", default="data", type=PATH, show_envvar=True)
@click.option("--seeds", default=3, type=click.IntRange(min=1), show_default=True)
@click.option("--scores", default="results/accuracy.csv", type=PATH, show_default=True)
@click.option("--page", default="docs/accuracy.md", type=PATH, show_default=True)
@click.option("--page-only", is_flag=True, help="Rewrite the page from the saved scores.")
def main(data: Path, seeds: int, scores: Path, page: Path, page_only: bool) -> None:
    """Score the default model, its parts and kriging, at new sites and in gaps."""
    if not page_only:
        table = _measure(data, seeds)
        with atomic_path(scores) as scratch:
            table.to_csv(scratch, index=False, float_format="%.6g")
    descriptions = {name: source.description for name, source in SOURCES.items()}
    with atomic_path(page) as scratch:
        scratch.write_text(render(pd.read_csv(scores), descriptions), encoding="utf-8")
    click.echo(page)


def _measure(data: Path, seeds: int) -> pd.DataFrame:
    absent = [source for source in SOURCES.values() if not (data / source.file).is_file()]
    if absent:
        wanted = "".join(f"\n  {data / source.file}: {source.description}" for source in absent)
        raise click.ClickException(f"put these long tables in place, or set --data:{wanted}")
    panels = {name: read(data / s.file, **vars(s.columns)) for name, s in SOURCES.items()}
    splits = list(product(panels, WINDOWS, range(1, seeds + 1)))
    return pd.DataFrame(
        {"data": name, **row}
        for name, window, seed in tqdm(splits, desc="Splits")
        for row in compare(panels[name], window, seed)
    )


if __name__ == "__main__":
    main()
