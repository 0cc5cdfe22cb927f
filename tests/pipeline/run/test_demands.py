"""What the rules ask of a cluster."""

import numpy as np
import pandas as pd
import pytest
import yaml

from missel.pipeline.run.demands import Demands, cells_in

TABLE = pd.DataFrame(np.random.default_rng(1).integers(0, 2, (400, 200))).add_prefix("x")


@pytest.fixture(scope="module")
def planned(tmp_path_factory, run_config):
    folder = tmp_path_factory.mktemp("demands")
    TABLE.to_csv(folder / "t.csv.gz", index=False)
    analyses = {
        "a": {"outcome": "x0"},
        "b": {"outcome": "x0", "penalty": "mcp"},
        "few": {"outcome": "x0", "predictors": ["x1", "x2", "x3", "x4"]},
        "graph": {"task": "graph"},
    }
    config = {"datasets": {"t": {"path": "t.csv.gz", "analyses": analyses}}}
    (folder / "c.yaml").write_text(yaml.safe_dump(config))
    return run_config(folder / "c.yaml", folder / "out", rules=())[0], folder / "out" / ".work"


def test_a_job_asks_by_the_cells_that_it_reads_and_for_more_on_a_retry(planned):
    plan, work = planned
    fits = {job.label: job for job in plan.jobs.values() if job.rule == "select"}
    demands = Demands(fits.get, work, most_threads=12)
    memory, minutes = demands.memory(cell_bytes=1000), demands.minutes(per_million=100)
    assert [memory("t/a", 1), memory("t/a", 2), memory("t/few", 1)] == [1080, 2160, 1002]
    assert memory("t/graph", 1) > memory("t/a", 1)
    assert minutes("t/a", 3) == 4 * (5 + 8)
    assert (demands.threads("t/a"), demands.threads("t/few")) == (12, 1)


@pytest.mark.parametrize(
    "name", ["t.csv", "t.csv.gz", "t.csv.bz2", "t.csv.xz", "t.zip", "t.parquet"]
)
def test_the_cells_of_a_file_are_guessed_however_it_is_packed(tmp_path, name):
    write = TABLE.to_parquet if name.endswith("parquet") else TABLE.to_csv
    write(tmp_path / name, index=False)
    assert 0.5 <= cells_in(tmp_path / name) / TABLE.size <= 1


def test_shared_stages_serve_other_analyses_than_each_ones_own(planned):
    plan, _ = planned
    users = {
        (job.label, job.rule): plan.users[job.id]
        for job in plan.jobs.values()
        if job.id in plan.users
    }
    assert users["t/a", "screen"] == users["t/a", "mle"] == ["t/a", "t/b"]
    assert users["t/b", "select"] == users["t/b", "report"] == ["t/b"]
