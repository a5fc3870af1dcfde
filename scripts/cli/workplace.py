"""The folder in which a long run keeps its work, so that it can be resumed."""

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout

from spadapt.scripts.cli.console import say

_NOTICE = "Unfinished work of spadapt. The same command resumes it; to give up, delete it.\n"


@contextmanager
def workplace(target: Path, inputs: Sequence[Path], settings: object) -> Iterator[Path]:
    """A folder beside the target, which serves every run with the same inputs and settings.

    The work of other runs stays too, until one succeeds: a mistyped option must not cost hours.
    """
    home = target.absolute().with_name(f"{target.name}.unfinished")
    if home.exists() and not (home / "NOTICE").exists():
        raise ValueError(f"{home} is in the way; move it, or write to another name")
    folder = home / _fingerprint(inputs, settings)
    home.mkdir(parents=True, exist_ok=True)
    (home / "NOTICE").write_text(_NOTICE)
    try:
        lock = FileLock(home / "lock", timeout=0).acquire()
    except Timeout:
        raise ValueError(f"another run is writing {target}; wait for it, or stop it") from None
    is_needed = True
    try:
        with lock:
            if any(folder.glob("*")):
                say(f"Resuming from {home}")
            elif any(home.glob("*/*")):
                say(f"Starting afresh, since the input or the options differ from those in {home}")
            folder.mkdir(exist_ok=True)
            yield folder
            is_needed = False
    finally:
        if is_needed and any(home.glob("*/*")):
            say(f"The work so far is kept in {home}; the same command resumes it")
        else:
            shutil.rmtree(home, ignore_errors=True)


def _fingerprint(inputs: Sequence[Path], settings: object) -> str:
    files = [path for each in inputs for path in (each, *sorted(each.rglob("*"))) if path.is_file()]
    stamps = [(path.absolute(), path.stat().st_size, path.stat().st_mtime_ns) for path in files]
    return hashlib.sha256(repr((version("spadapt"), stamps, settings)).encode()).hexdigest()[:16]
