import gc
import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

from missel.messages import InputError
from missel.readers.download import fetch, file_name

CONFIGS = [Path(__file__).parents[1] / "config" / own for own in ("papers.yaml", "matrices.yaml")]
SLOWEST = ("test_docs.py", "test_cli.py", "test_module.py", "test_command.py", "test_results.py")
"""They start first, so that no worker is left alone with one at the end."""


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left to `make test-slow`")
    # The libraries are a million objects that never die, and each full collection visits them.
    gc.set_threshold(50_000)
    # Without bytecode, each of some hundred processes would parse the libraries anew. Whoever
    # forbids it beside the source gets it in pytest's own cache.
    if os.environ.get("PYTHONDONTWRITEBYTECODE") and hasattr(config, "cache"):
        del os.environ["PYTHONDONTWRITEBYTECODE"]
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(config.cache.mkdir("bytecode")))


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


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
def paper_data():
    """Find one of the papers' files by name: in MISSEL_DATA_DIR if that is set, else online."""

    def find(name):
        if folder := os.environ.get("MISSEL_DATA_DIR"):
            if not (path := Path(folder, name).resolve()).exists():
                pytest.skip(f"MISSEL_DATA_DIR has no {name}")
            return path
        sources = [
            one for c in CONFIGS for one in yaml.safe_load(c.read_text())["datasets"].values()
        ]
        sources += [source["join"] for source in sources if "join" in source]
        source = next(source for source in sources if name.endswith(file_name(source["url"])))
        try:
            return fetch(source["url"], source["sha256"])
        except InputError as error:
            pytest.skip(str(error))

    return find
