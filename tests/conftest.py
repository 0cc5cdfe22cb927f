import os
from pathlib import Path

import pytest
import yaml

from missel.messages import InputError
from missel.pipeline.store.download import fetch, file_name

PAPERS = Path(__file__).parents[1] / "config" / "papers.yaml"


@pytest.fixture(scope="session")
def paper_data():
    """Find one of the papers' files by name: in MISSEL_DATA_DIR if that is set, else online."""

    def find(name):
        if folder := os.environ.get("MISSEL_DATA_DIR"):
            if not (path := Path(folder, name).resolve()).exists():
                pytest.skip(f"MISSEL_DATA_DIR has no {name}")
            return path
        sources = yaml.safe_load(PAPERS.read_text())["datasets"].values()
        source = next(source for source in sources if name.endswith(file_name(source["url"])))
        try:
            return fetch(source["url"], source["sha256"])
        except InputError as error:
            pytest.skip(str(error))

    return find
