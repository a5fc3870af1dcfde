"""Fetching a large file once: resumed after a cut, verified, and whole or not at all."""

import glob
import hashlib
import os
import re
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any

from filelock import FileLock
from tqdm.auto import tqdm

from spadapt.datasets.provenance import file_checksum, fingerprint

HUB = "https://huggingface.co"
_PATIENCE = 60  # seconds of silence from the host


class DownloadError(OSError):
    """A download failed, for the reason and with the remedy in its message."""


def download(url: str, path: Path, check: Callable[[Path], object]) -> None:
    """Put `url` at `path`, unless another job has done so meanwhile.

    `check` raises a ValueError if the content is not what was asked for, such as a login page.
    A Hugging Face address follows `HF_ENDPOINT`, and it alone is sent the user's token.
    """
    # Otherwise the client calls the hub to describe its surroundings.
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    from httpx2 import HTTPError
    from huggingface_hub.errors import OfflineModeIsEnabled

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if path.exists():
            return
        try:
            partial, etag = _transfer(url, path)
        except (HTTPError, OfflineModeIsEnabled) as error:
            raise DownloadError(_explain(error)) from error
        try:
            _check_hash(partial, etag)
            check(partial)
        except ValueError as error:
            partial.unlink()
            raise DownloadError(str(error).replace(str(partial), "what arrived")) from error
        partial.replace(path)


def _transfer(url: str, path: Path) -> tuple[Path, str | None]:
    """The file that now holds the whole body, and the hash that the host gives for it, if any."""
    from huggingface_hub import constants, get_token

    if url.startswith(f"{HUB}/"):
        url = constants.ENDPOINT + url.removeprefix(HUB)
    is_hub = url.startswith(f"{constants.ENDPOINT}/")
    headers = {"Accept-Encoding": "identity"}
    if is_hub and (token := get_token()):
        headers["Authorization"] = f"Bearer {token}"
    etag, size = _announced_by_hub(url) if is_hub else _announced(url, headers)
    # The name ties the bytes to one version of the file. `hf_hub_download` would drop them at exit.
    partial = path.with_name(f".partial-{fingerprint(url, etag, size)[:12]}-{path.name}")
    for leftover in path.parent.glob(f".partial-*-{glob.escape(path.name)}"):
        if leftover != partial or size is None or leftover.stat().st_size > size:
            leftover.unlink()
    _complete(partial, url, headers, size, path.name)
    # Elsewhere an ETag may look like a hash of the content and be none.
    is_hash = is_hub and re.fullmatch("[0-9a-f]{64}|[0-9a-f]{40}", etag or "")
    return partial, etag if is_hash else None


def _announced_by_hub(url: str) -> tuple[str | None, int | None]:
    from huggingface_hub import get_hf_file_metadata

    announced = get_hf_file_metadata(url)
    return announced.etag, announced.size


def _announced(url: str, headers: dict[str, str]) -> tuple[str | None, int | None]:
    """The file's ETag and size. Some servers refuse to say, and yet send it."""
    from huggingface_hub import get_session

    response = get_session().head(url, headers=headers, follow_redirects=True, timeout=_PATIENCE)
    if not response.is_success:
        return None, None
    size = response.headers.get("Content-Length")
    return response.headers.get("ETag"), int(size) if size else None


def _complete(
    partial: Path, url: str, headers: dict[str, str], size: int | None, title: str
) -> None:
    """Fetch what `partial` lacks. A cut is resumed for as long as that brings more."""
    from httpx2 import TransportError

    def arrived() -> int:
        return partial.stat().st_size if partial.exists() else -1

    while (before := arrived()) != size:
        try:
            return _append_rest(partial, url, headers, size, title)
        except TransportError:
            if arrived() <= before:
                raise


def _append_rest(
    partial: Path, url: str, headers: dict[str, str], size: int | None, title: str
) -> None:
    from huggingface_hub import get_session

    wanted = headers | ({"Range": f"bytes={partial.stat().st_size}-"} if partial.exists() else {})
    with get_session().stream(
        "GET", url, headers=wanted, follow_redirects=True, timeout=_PATIENCE
    ) as response:
        response.raise_for_status()
        resumes = response.status_code == HTTPStatus.PARTIAL_CONTENT
        with (
            partial.open("ab" if resumes else "wb") as file,
            tqdm(None, title, size, initial=file.tell(), unit="B", unit_scale=True, delay=2) as bar,
        ):
            for chunk in response.iter_bytes():
                bar.update(file.write(chunk))
            file.flush()
            os.fsync(file.fileno())


def _check_hash(file: Path, expected: str | None) -> None:
    if expected is None:
        return
    if len(expected) == 64:
        found = file_checksum(file)
    else:  # The hub knows a small file by its git hash.
        found = hashlib.sha1(b"blob %d\0" % file.stat().st_size + file.read_bytes()).hexdigest()
    if found != expected:
        raise ValueError(
            f"{file} is damaged: its hash begins {found[:12]}, and the host's {expected[:12]}. "
            "It was discarded, so try again."
        )


def _explain(error: Any) -> str:
    response = getattr(error, "response", None)
    if response is None:
        return f"the connection failed ({error}). Try again; what has arrived is kept."
    code = response.status_code
    if code in (401, 403):
        remedy = "If the file is on Hugging Face, accept its terms there and set HF_TOKEN."
    elif code in (404, 410):
        remedy = "The file is not at that address."
    else:
        remedy = "Try again later; what has arrived is kept."
    phrase = next((status.phrase for status in HTTPStatus if status == code), "")
    return f"the host answered {code} {phrase}. {remedy}"
