import hashlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from spadapt.datasets.checkpoints import fetch_checkpoint

WEIGHTS, PAGE = b"weights" * 50, b"<html>Too many requests</html>"


@pytest.fixture(params=["sha256", "md5"])
def published(request, host, tmp_path):
    name = f"net-{hashlib.new(request.param, WEIGHTS).hexdigest()[:8]}.pth"
    host.content, host.gives_hash = WEIGHTS, False
    return f"{host.url}/{name}", tmp_path / "checkpoints" / name


def test_jobs_that_ask_at_once_download_once(host, published):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: fetch_checkpoint(*published), range(3)))
    assert published[1].read_bytes() == WEIGHTS
    assert [method for method, *_ in host.requests] == ["HEAD", "GET"]


def test_an_error_page_is_not_kept_and_one_in_the_cache_is_replaced(host, published):
    url, path = published
    host.content = PAGE
    with pytest.raises(FileNotFoundError, match=r"not the published checkpoint.\sFetch .* save it"):
        fetch_checkpoint(url, path)
    assert not path.exists()
    path.write_bytes(PAGE)
    host.content = WEIGHTS
    fetch_checkpoint(url, path)
    assert path.read_bytes() == WEIGHTS
