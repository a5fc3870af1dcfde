"""`make data`: build the public tables, and say whose they are."""

import sys
from pathlib import Path

import click

from spadapt.datasets.tables.catalogue import RECIPES
from spadapt.datasets.tables.recipe import GITHUB


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(RECIPES)), metavar="[TABLE]...")
@click.option(
    "--data",
    envvar="SPADAPT_DATA",
    default="data",
    type=click.Path(file_okay=False, path_type=Path),
    show_envvar=True,
    show_default=True,
    help="The folder to fill.",
)
@click.option("--host", default=GITHUB, show_default=True, help="Or a mirror with the same paths.")
def main(names: tuple[str, ...], data: Path, host: str) -> None:
    """Build the named tables, or all, from files that are pinned by commit and by hash."""
    failed = []
    for name in names or RECIPES:
        recipe = RECIPES[name]
        click.echo(f"{data / recipe.path}\n  Credit: {recipe.credit}\n  Licence: {recipe.licence}")
        try:
            is_new = recipe.build(data.expanduser(), host)
        except (OSError, ValueError, LookupError, ImportError) as error:
            click.echo(f"  Failed: {error}", err=True)
            failed.append(name)
        else:
            click.echo(f"  {'Built' if is_new else 'There already'}, and its hash is ours.")
    click.echo("Each licence is its repository's, and may not cover other people's data.")
    if failed:
        sys.exit(f"Not built: {', '.join(failed)}")


if __name__ == "__main__":
    main()
