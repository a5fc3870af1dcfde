"""`python -m spadapt.scripts.bench`: time the project beside its rivals."""

import json
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import torch

from spadapt.experiments.environment import describe_environment
from spadapt.scripts.bench import cases, clouds, commands, real, table
from spadapt.scripts.bench.journal import Journal
from spadapt.scripts.bench.launch import RIVALS, Launcher

CASES = {
    case.__name__: case
    for case in (
        commands.start,
        cases.prediction,
        cases.steps,
        cases.empty,
        real.network,
        real.covariates,
        clouds.clouds,
        cases.admm,
        cases.stdk,
        cases.targets,
        cases.paths,
        cases.scale,
        real.heaton,
        cases.tuned,
        clouds.clouds_tenfold,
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
@click.option("--resume", is_flag=True, help="Keep the tables and runs that this commit finished.")
def main(
    names: tuple[str, ...],
    threads: tuple[int, ...],
    repeats: int,
    output: Path,
    rivals: Path,
    resume: bool,
) -> None:
    """Run the named benchmarks. By default it runs all that have their data, which takes hours."""
    unfinished = output / ".unfinished" / str(_environment(1)["commit"])
    if resume and unfinished.name.endswith(("-modified", "None")):
        click.echo(
            "Warning: the code is not a commit's, so kept runs may be of other code", err=True
        )
    if not resume:
        shutil.rmtree(unfinished / "models", ignore_errors=True)
    for name in names or CASES:
        for count in threads:
            if resume and _is_measured(table.record_path(output, name, count), count, repeats):
                click.echo(f"Kept {name} with --threads {count}", err=True)
                continue
            journal = Journal(unfinished / f"{name}-{count}-of-{repeats}")
            if not resume:
                shutil.rmtree(journal.folder, ignore_errors=True)
            launch = Launcher(rivals, count, repeats, journal, unfinished / "models")
            try:
                record = _measure(name, launch)
            except (FileNotFoundError, RuntimeError) as failure:
                if names or isinstance(failure, RuntimeError):
                    raise click.ClickException(str(failure)) from failure
                click.echo(f"Skipped {name}: {failure}", err=True)
                break
            table.save(output, name, record)
            shutil.rmtree(journal.folder, ignore_errors=True)
            click.echo(table.section(name, record))
            if record["other_load"] > BUSY:
                click.echo(f"Warning: other work ran beside {name}", err=True)
    shutil.rmtree(unfinished / "models", ignore_errors=True)
    with suppress(OSError):  # the runs of another stopped benchmark stay
        unfinished.rmdir()
        unfinished.parent.rmdir()


def _environment(threads: int) -> dict[str, Any]:
    return describe_environment(torch.device("cpu"), threads) | {"rivals": list(RIVALS)}


def _is_measured(path: Path, threads: int, repeats: int) -> bool:
    record = json.loads(path.read_text()) if path.exists() else {}
    return record.get("environment") == _environment(threads) and record.get("repeats") == repeats


def _measure(name: str, launch: Launcher) -> dict[str, Any]:
    rows = []
    for row in CASES[name](launch):
        click.echo(f"{name}: {row['Work']} took {row['Seconds']:.3g} s", err=True)
        rows.append(row)
    return {
        "title": CASES[name].__doc__,
        "environment": _environment(launch.threads),
        "repeats": launch.repeats,
        "other_load": launch.journal.other_load,
        "rows": rows,
    }


if __name__ == "__main__":
    main()
