import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from huggingface_hub import constants


class Host(HTTPServer):
    """A local server that answers as the Hugging Face hub does, with the faults a test sets.

    `content` is what it announces and `body` what it sends; `cut` is how many bytes of the file
    get through. `requests` keeps the method, range and credentials of each.
    """

    content, body, cut, status, gives_hash = b"", None, None, 200, True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.requests = []
        self.url = f"http://127.0.0.1:{self.server_port}"


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        host, wanted = self.server, self.headers.get("Range")
        host.requests.append((self.command, wanted, self.headers.get("Authorization")))
        start = int(wanted.removeprefix("bytes=").rstrip("-")) if wanted else 0
        self.send_response(206 if wanted and host.status == 200 else host.status)
        if host.gives_hash:
            self.send_header("X-Linked-Etag", f'"{hashlib.sha256(host.content).hexdigest()}"')
        self.send_header("Content-Length", str(len(host.content) - start))
        self.end_headers()
        return start

    def do_GET(self):
        host = self.server
        self.wfile.write((host.body or host.content)[self.do_HEAD() : host.cut])

    def log_message(self, *_):
        pass


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("HF_TOKEN", "made-up")
    with Host() as server:
        monkeypatch.setattr(constants, "ENDPOINT", f"{server.url}/hub")
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
