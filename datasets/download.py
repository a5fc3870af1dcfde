"""Fetching a large file once: resumed after a cut, verified, and whole or not at all."""

import hashlib
import logging
import os
import re
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any

from filelock import FileLock

from spadapt.datasets.provenance import file_checksum, fingerprint

HUB = "https://huggingface.co"

log = logging.getLogger(__name__)


class DownloadError(OSError):
    """A download failed, for the reason and with the remedy in its message."""


def download(url: str, path: Path, check: Callable[[Path], object]) -> None:
    """Put `url` at `path`, unless another job has done so meanwhile.

    `check` raises a ValueError if the content is not what was asked for, such as a login page.
    A Hugging Face address follows `HF_ENDPOINT`, and it alone is sent the user's token.
    """
    # Otherwise the client calls the hub to describe its surroundings, whatever the address.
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
    from huggingface_hub import constants, get_hf_file_metadata
    from huggingface_hub.errors import HfHubHTTPError
    from huggingface_hub.file_download import http_get
    from huggingface_hub.utils import build_hf_headers

    if url.startswith(f"{HUB}/"):
        url = constants.ENDPOINT + url.removeprefix(HUB)
    token = None if url.startswith(f"{constants.ENDPOINT}/") else False
    try:
        announced = get_hf_file_metadata(url, token=token)
        etag, size, is_hub = announced.etag, announced.size, announced.commit_hash is not None
    except HfHubHTTPError as error:
        if error.response.status_code not in (405, 501):  # a server that has no HEAD
            raise
        etag, size, is_hub = None, None, False
    # The name ties the bytes to one version of the file. `hf_hub_download` would drop them at exit.
    partial = path.with_name(f".partial-{fingerprint(url, etag, size)[:12]}-{path.name}")
    for leftover in path.parent.glob(f".partial-*-{path.name}"):
        if leftover != partial or size is None or leftover.stat().st_size > size:
            leftover.unlink()
    with partial.open("ab") as file:
        headers = build_hf_headers(token=token) | {"Accept-Encoding": "identity"}
        http_get(url, file, resume_size=file.tell(), headers=headers, expected_size=size)
        file.flush()
        os.fsync(file.fileno())
    # Elsewhere a shorter ETag is no hash of the content.
    is_hash = re.fullmatch("[0-9a-f]{64}" + "|[0-9a-f]{40}" * is_hub, etag or "")
    return partial, etag if is_hash else None


def _check_hash(file: Path, expected: str | None) -> None:
    if expected is None:
        log.info("The host gives no hash, so the download is checked by its size and content")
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
