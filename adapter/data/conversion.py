"""The one place where panels and predictions reach the file layer above them."""

from importlib import import_module
from typing import Any


def file_layer(module: str) -> Any:
    """A module of `spadapt.files`, bound on first use, as pandas binds its plotting backend.

    Methods such as `Panel.from_pandas` and `Prediction.write` only forward to it, so that this
    package depends on no file format, and loads none.
    """
    return import_module(f"spadapt.files.{module}")
