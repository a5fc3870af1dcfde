"""Writing a file so that a reader sees the old one or the whole new one."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class _Terminated(BaseException):
    """SIGTERM, as an exception that no library takes for a failure of its own."""


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let SIGTERM run the block's clean-up before it ends the process, as Ctrl-C does.

    A program that handles the signal itself is left to do so.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received: list[bool] = []

    def unwind(*_: object) -> None:
        if not received:  # a second signal must not cut the clean-up short
            received.append(True)
            raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds, and is removed if not.

    The block may make a folder there. An old folder gives way first, so for a moment there is none.
    """
    target = Path(os.path.realpath(path))  # a link stays a link
    target.parent.mkdir(parents=True, exist_ok=True)
    # A folder of its own also catches the journals and side files of a format's library.
    room = target.with_name(f".partial-{uuid.uuid4().hex[:12]}")
    scratch, old = room / Path(path).name, room / f"old-{room.name}"
    with unwinding_on_sigterm():
        try:
            room.mkdir()
            yield scratch
            for file in filter(Path.is_file, [scratch, *scratch.rglob("*")]):
                with file.open("rb+") as written:
                    os.fsync(written.fileno())  # a network disk may only now say that it is full
            if target.is_file() and scratch.is_file():
                with suppress(OSError):
                    shutil.copymode(target, scratch)
            elif target.exists() and scratch.is_dir():
                target.rename(old)
            scratch.replace(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
            shutil.rmtree(room, ignore_errors=True)
