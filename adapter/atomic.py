"""Writing a file so that a reader sees the old one or the whole new one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds, and is removed if not.

    The block may make a folder there. An old folder gives way first, so for a moment there is none.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    # The suffixes stay, because pandas, NumPy and matplotlib pick a format by them.
    scratch = target.with_name(f".partial-{uuid.uuid4().hex[:12]}-{target.name}")
    try:
        yield scratch
        if scratch.is_dir():
            _swap_folders(scratch, target)
        else:
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
    finally:
        shutil.rmtree(scratch) if scratch.is_dir() else scratch.unlink(missing_ok=True)


def _swap_folders(scratch: Path, target: Path) -> None:
    old = scratch.with_name(f"{scratch.name}-old")
    if target.is_dir():
        target.rename(old)
    scratch.rename(target)
    shutil.rmtree(old, ignore_errors=True)
