import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.jobs import run_jobs


class Handler(SimpleHTTPRequestHandler):
    def end_headers(self):
        if self.path.endswith(".gz"):  # As Apache's AddEncoding and cloud stores do.
            self.send_header("Content-Encoding", "gzip")
        super().end_headers()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A folder, and the loopback address at which it is served."""
    folder = tmp_path_factory.mktemp("served")
    handler = partial(Handler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield folder, f"http://127.0.0.1:{listener.server_port}"
        listener.shutdown()


@pytest.fixture(scope="session")
def run_config():
    return run_jobs
