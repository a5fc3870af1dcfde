"""The `spadapt-report` command. Everything slow to import waits until it runs."""

from pathlib import Path

import click


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--results",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    show_default=True,
    help="Folder that holds records/, and gets tables/, figures/ and README.md.",
)
@click.option("--only", type=click.Choice(["tables", "figures"]), help="Write just one kind.")
@click.option("--print", "printed", metavar="LABEL", help="Also print this table.")
def main(results: Path, only: str | None, printed: str | None) -> None:
    """Rebuild the tables, the figures and the verdicts from run records, with no training."""
    from spadapt.scripts.report.build import build_report

    try:
        click.echo(build_report(results, only, printed))
    except (ValueError, OSError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
