"""`python -m spadapt.scripts.accuracy`: measure the models and write the page."""

from pathlib import Path

import click

from spadapt.atomic import atomic_path
from spadapt.scripts.accuracy.kriging import SEEDS
from spadapt.scripts.accuracy.page import SECTIONS, render, scores_file

PATH = click.Path(path_type=Path)


@click.command(context_settings={"show_default": True})
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--data", envvar="SPADAPT_DATA", default="data", type=PATH, show_envvar=True)
@click.option("--seeds", default=SEEDS, type=click.IntRange(min=1), help="Splits for kriging.")
@click.option("--scores", default="results/accuracy.csv", type=PATH)
@click.option("--page", default="docs/accuracy.md", type=PATH)
@click.option("--page-only", is_flag=True, help="Rewrite the page from the saved scores.")
def main(
    sections: tuple[str, ...], data: Path, seeds: int, scores: Path, page: Path, page_only: bool
) -> None:
    """Score the default model beside its rivals, in the named sections or in all."""
    names = () if page_only else sections or tuple(SECTIONS)
    files = {data / file for name in names for file in SECTIONS[name].FILES}
    if absent := sorted(file for file in files if not file.is_file()):
        wanted = "".join(f"\n  {file}" for file in absent)
        raise click.ClickException(
            f"put these long tables in place, or set --data (see docs/accuracy.md):{wanted}"
        )
    for name in names:
        click.echo(f"Measuring {name}", err=True)
        table = SECTIONS[name].measure(data, **({"seeds": seeds} if name == "kriging" else {}))
        with atomic_path(scores_file(scores, name)) as scratch:
            table.to_csv(scratch, index=False, float_format="%.6g")
    with atomic_path(page) as scratch:
        scratch.write_text(render(scores), encoding="utf-8")
    click.echo(page)


if __name__ == "__main__":
    main()
