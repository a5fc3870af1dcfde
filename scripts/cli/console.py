"""What the commands say on standard error, and how they start quickly."""

import gc
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from spadapt.atomic import unwinding_on_sigterm

# Keys of the run's `click.Context.meta`.
WANTS_STATUS, _HAS_SUSPECTS = "spadapt.wants_status", "spadapt.has_suspects"
_WARNED, _SUSPECTS = 3, 4  # exit statuses; 1 is a refusal, and 2 a misused option

_FLAGS = {
    "the `covariates` option": "--covariate",
    "`limits`": "--min and --max",
    "robust=False": "--no-robust",
}


def quick_import(module: str) -> Any:
    """Imports leave little garbage, and looking for it would take a quarter of their time."""
    if module in sys.modules:
        return sys.modules[module]
    gc.disable()
    try:
        return import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def say(message: str) -> None:
    click.echo(message, err=True)


def count_suspects(count: int) -> None:
    """For the exit status."""
    if count and (context := click.get_current_context(silent=True)):
        context.meta[_HAS_SUSPECTS] = True


@contextmanager
def one_line_messages() -> Iterator[None]:
    """Show each warning once and each refusal as one line, in the command line's own terms."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"Warning: {_reworded(message)}")

    with unwinding_on_sigterm(), warnings.catch_warnings():
        warnings.showwarning = show
        warnings.filterwarnings("ignore", "(.*: )?set aside ")  # the commands list those themselves
        try:
            yield
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has left
        except (ValueError, OSError) as error:
            raise click.ClickException(_reworded(error)) from error
        except MemoryError as error:
            raise click.ClickException("out of memory; take fewer sites or steps") from error
    context = click.get_current_context(silent=True)
    if context and context.meta.get(WANTS_STATUS):
        context.exit(_SUSPECTS if _HAS_SUSPECTS in context.meta else _WARNED * bool(shown))


def _reworded(message: object) -> str:
    """The library names its arguments, and the command has flags for them."""
    line = " ".join(str(message).splitlines())
    for argument, flag in _FLAGS.items():
        line = line.replace(argument, flag)
    line = re.sub(r"period=(\S+) \(--period \S+ on the command line\)", r"--period \1", line)
    line = re.sub(r"limits=\(([^,]+), ([^)]+)\)", _limit_flags, line)
    line = re.sub(r"`(\w+)=([^`]+)`", _flag_with_value, line)
    return re.sub(r"the `(\w+)` option", lambda match: "--" + match[1].replace("_", "-"), line)


def _flag_with_value(match: re.Match[str]) -> str:
    return f"--{match[1].replace('_', '-')} {shlex.quote(match[2])}"


def _limit_flags(match: re.Match[str]) -> str:
    ends = zip(("--min", "--max"), match.groups(), strict=True)
    return " ".join(f"{flag} {end}" for flag, end in ends if end != "None") or "--min -inf"
