"""The one kind of warning, so that a program can filter ours or turn them into errors."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class SpadaptWarning(UserWarning):
    """The base of every warning that spadapt gives."""


def warn(message: str) -> None:
    """Warn at the line that called into the package, which is the one that a user can change."""
    frame, level = sys._getframe(), 1
    ours = "spadapt", "contextlib"  # which runs the end of `about`
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpadaptWarning, stacklevel=level)


@contextmanager
def about(name: str) -> Iterator[None]:
    """Errors and warnings within say which variable they are about."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpadaptWarning)
            yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    finally:
        for each in caught:
            if issubclass(each.category, SpadaptWarning):
                warn(f"{name}: {each.message}")
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
