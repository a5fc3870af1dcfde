"""What the commands say on standard error."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click


def say(message: str) -> None:
    click.echo(message, err=True)


@contextmanager
def one_line_messages() -> Iterator[None]:
    """Show each warning once and each refusal as one line, in the command line's own terms."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"Warning: {_reworded(message)}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has left
        except (ValueError, OSError) as error:
            raise click.ClickException(_reworded(error)) from error
        except MemoryError as error:
            raise click.ClickException("out of memory; take fewer sites or steps") from error


def _reworded(message: object) -> str:
    line = " ".join(str(message).splitlines())
    return re.sub(r"the `(\w+)` option", lambda match: "--" + match[1].replace("_", "-"), line)
