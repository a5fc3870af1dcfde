"""`python -m spadapt.scripts.bench`: time the project beside its rivals."""

from pathlib import Path

import click
import torch

from spadapt.experiments.environment import describe_environment
from spadapt.scripts.bench import table
from spadapt.scripts.bench.cases import CASES
from spadapt.scripts.bench.launch import RIVALS, Launcher

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(context_settings={"show_default": True})
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--threads", default=1, type=click.IntRange(min=1), help="Threads for each side.")
@click.option("--output", default="runs/bench", type=_FOLDER, help="Folder for the results.")
@click.option("--rivals", default=".venv-rivals", type=_FOLDER, help="The rivals' environment.")
def main(names: tuple[str, ...], threads: int, output: Path, rivals: Path) -> None:
    """Run the named benchmarks, by default all of them, which takes about half an hour."""
    launch = Launcher(rivals, threads)
    for name in names or CASES:
        environment = describe_environment(torch.device("cpu"), threads) | {"rivals": RIVALS}
        rows = []
        try:
            for row in CASES[name](launch):
                click.echo(f"{name}: {row['Work']} took {row['CPU s']:.3g} s", err=True)
                rows.append(row)
        except RuntimeError as failure:
            raise click.ClickException(str(failure)) from failure
        record = {"title": CASES[name].__doc__, "environment": environment, "rows": rows}
        table.save(output, name, record)
        click.echo(table.section(name, record))


if __name__ == "__main__":
    main()
