"""A log file for each job."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def logged_to(path: Path) -> Iterator[None]:
    """Copy the block's log lines and warnings to `path`, with the traceback if it fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    file = logging.FileHandler(path, mode="w", encoding="utf-8")
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    # The screen gets warnings and errors in other ways, so these go to the file alone.
    file_only = logging.Logger(__name__)
    root, show = logging.getLogger(), warnings.showwarning

    def show_and_log(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        file_only.warning("%s: %s", category.__name__, message)
        show(message, category, *rest)

    for logger in (root, file_only):
        logger.addHandler(file)
    warnings.showwarning = show_and_log  # type: ignore[assignment]
    try:
        yield
    except Exception:
        file_only.exception("The job failed.")
        raise
    finally:
        warnings.showwarning = show
        root.removeHandler(file)
        file.close()
