import pytest

from tests.jobs import run_jobs


@pytest.fixture(scope="session")
def run_config():
    return run_jobs
