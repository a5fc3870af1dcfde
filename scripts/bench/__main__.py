"""`python -m spadapt.scripts.bench`: time the project beside its rivals."""

import os
import time
from pathlib import Path
from typing import Any

import click
import psutil
import torch

from spadapt.experiments.environment import describe_environment
from spadapt.scripts.bench import cases, commands, real, table
from spadapt.scripts.bench.launch import RIVALS, Launcher

CASES = {
    case.__name__: case
    for case in (
        commands.start,
        cases.prediction,
        cases.steps,
        real.network,
        cases.admm,
        cases.stdk,
        cases.targets,
        cases.paths,
        cases.scale,
        real.heaton,
        cases.tuned,
        cases.million,
        commands.chunks,
    )
}
BUSY = 0.1  # cores of other work, beyond which the times are not those of an idle machine
_FOLDER = click.Path(file_okay=False, path_type=Path)
_COUNT = click.IntRange(min=1)


@click.command(context_settings={"show_default": True})
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option(
    "--threads", default=(1, 2), type=_COUNT, multiple=True, help="For each side. May repeat."
)
@click.option("--repeats", default=3, type=_COUNT, help="Runs of which the median counts.")
@click.option("--output", default="runs/bench", type=_FOLDER, help="Folder for the results.")
@click.option("--rivals", default=".venv-rivals", type=_FOLDER, help="The rivals' environment.")
def main(
    names: tuple[str, ...], threads: tuple[int, ...], repeats: int, output: Path, rivals: Path
) -> None:
    """Run the named benchmarks. By default it runs all that have their data, which takes hours."""
    for name in names or CASES:
        for count in threads:
            try:
                record = _measure(name, Launcher(rivals, count, repeats))
            except (FileNotFoundError, RuntimeError) as failure:
                if names or isinstance(failure, RuntimeError):
                    raise click.ClickException(str(failure)) from failure
                click.echo(f"Skipped {name}: {failure}", err=True)
                break
            table.save(output, name, record)
            click.echo(table.section(name, record))
            if record["other_load"] > BUSY:
                click.echo(f"Warning: other work ran beside {name}", err=True)


def _measure(name: str, launch: Launcher) -> dict[str, Any]:
    environment = describe_environment(torch.device("cpu"), launch.threads) | {"rivals": RIVALS}
    started, others, rows = time.perf_counter(), _seconds_of_others(), []
    for row in CASES[name](launch):
        click.echo(f"{name}: {row['Work']} took {row['Seconds']:.3g} s", err=True)
        rows.append(row)
    return {
        "title": CASES[name].__doc__,
        "environment": environment,
        "repeats": launch.repeats,
        "other_load": max(_seconds_of_others() - others, 0) / (time.perf_counter() - started),
        "rows": rows,
    }


def _seconds_of_others() -> float:
    """Processor time of the whole machine, less that of this process and its finished children."""
    machine = psutil.cpu_times()
    return machine.user + machine.system + getattr(machine, "nice", 0) - sum(os.times()[:4])


if __name__ == "__main__":
    main()
