"""The one kind of warning, so that a program can filter ours or turn them into errors."""

import sys
import warnings


class SpadaptWarning(UserWarning):
    """The base of every warning that spadapt gives."""


def warn(message: str) -> None:
    """Warn at the line that called into the package, which is the one that a user can change."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "spadapt":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpadaptWarning, stacklevel=level)
