"""Matrices in the pipeline: a sample sheet, new samples, and blocks past the limit on cells."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

import missel
from missel import cli
from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.project import Project
from missel.pipeline.plan.yamltext import read_yaml
from missel.pipeline.run.rehearsal import rehearse
from missel.pipeline.store.codec import load
from missel.readers import footer, limits
from missel.readers.parquet_parts import Parts
from missel.tables import large
from tests.jobs import run_jobs, without_snakemake

N, P = 40, 1300
JOIN = {"path": "s.csv", "by": "label"}
CELLS = {"below_limit": "g*", "transform": {"g*": "log2"}, "min_observed": {"g*": 0.3}}
MATRIX = {"features": {"name": "gene", "samples": "Intensity *"}, "join": JOIN, **CELLS}
MATRIX["filter"] = {"Reverse": {"none_of": "+"}, "age": {"below": 2}}
ANALYSIS = {"outcome": "y", "keep": ["age", "g900"], "sensitivity": False}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("matrix"), np.random.default_rng(8)
    logs = rng.normal(22, 1.5, (P, 1)) + rng.normal(size=(P, N))
    logs[[5, 900, 1200]] = rng.normal(24, 1, (3, N))
    labels = [f"s{i}" for i in range(N)]
    y = 2 * logs[5] - 2 * logs[1200] + rng.normal(size=N)
    sheet = pd.DataFrame({"label": labels, "y": y, "age": rng.normal(size=N)})
    sheet.iloc[::-1].to_csv(folder / "s.csv", index=False)
    cells = pd.DataFrame(np.where(logs < 19.5, 0, 2**logs), columns=labels)
    names, decoy = [f"g{j}" for j in range(P)], np.arange(P) % 100 == 7
    matrix = cells.add_prefix("Intensity ").assign(gene=names, Reverse=np.where(decoy, "+", None))
    matrix.to_parquet(folder / "rows.parquet", row_group_size=170)
    wide = cells.set_axis(names)[~decoy].T.rename_axis("label").reset_index()
    wide.to_parquet(folder / "columns.parquet", row_group_size=25)
    return folder


def config(folder, analyses, name="c.yaml", **dataset):
    values = {
        "datasets": {"m": {"path": "rows.parquet", **MATRIX, **dataset, "analyses": analyses}}
    }
    (folder / name).write_text(yaml.safe_dump(values))
    return folder / name


@pytest.fixture(scope="module")
def whole(folder):
    options = MATRIX | {"join": JOIN | {"path": folder / "s.csv"}}
    table = missel.read_table(folder / "rows.parquet", **options)
    return table, missel.select_variables(table, **ANALYSIS)


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", N * 1000)
    monkeypatch.setattr(large, "BLOCK_CELLS", N * 450)
    monkeypatch.setattr(large, "SAMPLE_CELLS", 1)
    monkeypatch.setattr(footer, "LARGE", 1)


WIDE = {"path": "columns.parquet", "features": None, "filter": {"age": {"below": 2}}}


@pytest.mark.parametrize(
    "layout", [{}, pytest.param(WIDE, marks=pytest.mark.slow)], ids=["rows", "columns"]
)
def test_blocks_give_the_selection_and_the_ranking_of_the_whole(
    folder, whole, small_limit, layout, tmp_path, capsys
):
    (table, chosen), out = whole, tmp_path / "m" / "main"
    _, ran = run_jobs(config(folder, {"main": ANALYSIS}, **layout), tmp_path)
    assert (ran.count("block"), ran.count("gather"), ran.count("report")) == (3, 1, 1)
    summary = json.loads((out / "summary.json").read_text())
    assert set(summary["selected"]) == set(chosen.selected) == {"age", "g5", "g900", "g1200"}
    found = pd.read_parquet(out / "ranking.parquet").set_index("column")
    assert sorted(found.index) == sorted(chosen.ranking.index)
    # What the features share is learnt from another sample of them.
    wanted = chosen.ranking.loc[found.index]
    for name in ("estimate", "q_value"):
        assert np.corrcoef(found[name].fillna(0), wanted[name].fillna(0))[0, 1] > 0.99
    (tuned,) = map(load, tmp_path.glob(".work/tune/*/tune.parquet"))
    assert tuned.criteria["ebic"].min() == pytest.approx(chosen.criteria["ebic"].min(), abs=0.01)
    changes = pd.read_csv(out / "changes.csv").query("message.str.contains('min_observed')")
    assert set(changes["column"]) == set(
        chosen.changes.query("message.str.contains('min_obs')")["column"]
    )
    said = " ".join((out / "summary.txt").read_text().split())
    assert f"Screening narrowed the {len(found) + 2:,} variables" in said
    assert "`criterion: fdr` gives" not in said
    assert "could not be selected" not in (out / "report.html").read_text()
    if not layout:
        assert " samples. " in said
        new = pd.read_parquet(folder / "rows.parquet").iloc[::-1, [3, 1, -2, -1]]
        new.to_csv(tmp_path / "new.csv", index=False)
        join = json.dumps(JOIN | {"path": str(folder / "s.csv")})
        assert cli.main(["predict", str(out), str(tmp_path / "new.csv"), "--join", join]) == 0
        printed = list(map(float, capsys.readouterr().out.split()[1:]))
        np.testing.assert_allclose(printed, chosen.predict(table.loc[["s3", "s1"]]), rtol=1e-6)


def test_what_would_see_only_the_survivors_is_refused(folder, small_limit, tmp_path):
    analyses = {
        "again": ANALYSIS | {"bootstrap": 5},
        "named": {"outcome": "y", "predictors": ["g5", "g1299"], "bootstrap": 5},
        "absent": {"outcome": "y", "keep": "g7"},
    }
    plan, mistakes = rehearse(Project.read(config(folder, analyses)), tmp_path)
    assert sorted(mistakes) == ["m/absent", "m/again"]
    assert "option 'bootstrap' cannot use" in mistakes["m/again"]
    assert "block" not in {job.rule for job in plan.jobs.values() if job.label == "m/named"}
    with pytest.raises(missel.InputError, match="`missel run` analyses it in blocks"):
        missel.read_table(folder / "rows.parquet")


def test_a_cut_footer_reads_what_arrow_reads(folder, small_limit):
    names = ["g1299", "label", "g0", "g130"]
    wanted = pq.read_table(folder / "columns.parquet", columns=names).to_pandas()
    parts = Parts(folder / "columns.parquet")
    assert (parts.n_rows, sum(parts.numeric.values())) == (N, P - 13)
    pd.testing.assert_frame_equal(parts.whole(names), wanted, check_dtype=False)


@pytest.mark.slow
def test_a_changed_sheet_is_read_again_and_a_lost_one_is_no_loss(folder, tmp_path, capsys):
    for name in ("rows.parquet", "s.csv"):
        shutil.copy(folder / name, tmp_path)
    analysis = {"outcome": "y", "predictors": ["g5"], "sensitivity": False}
    file = config(tmp_path, {"main": analysis}, filter={"gene": ["g5", "g6"]})
    before, _ = run_jobs(file, tmp_path / "out")
    (tmp_path / "s.csv").write_text((tmp_path / "s.csv").read_text().replace("s1,", "s100,"))
    assert not plan_project(Project.read(file)).jobs.keys() & before.jobs.keys()
    with without_snakemake():
        assert cli.main(["rerun", str(tmp_path / "out"), "--out", str(tmp_path / "again")]) == 0
    assert "s.csv is gone or has changed" in capsys.readouterr().err


def test_init_drafts_the_options_of_an_export(folder, capsys):
    join = json.dumps(JOIN | {"path": str(folder / "s.csv")})
    assert cli.main(["init", str(folder / "rows.parquet"), "--join", join, "--outcome", "y"]) == 0
    drafted = yaml.safe_load(capsys.readouterr().out)["datasets"]["rows"]
    assert {key: drafted[key] for key in ("features", "filter", "below_limit", "transform")} == {
        "features": MATRIX["features"],
        "filter": {"Reverse": {"none_of": ["+"]}},
        "below_limit": ["*"],
        "transform": {"*": "log2"},
    }


@pytest.mark.slow
def test_three_real_exports_reach_their_reports(paper_data, tmp_path):
    for name in ("proteinGroups.txt.gz", "UbiLength.rda", "GastricCancer_NMR.xlsx"):
        paper_data(name)
    path = Path(__file__).parents[2] / "config" / "matrices.yaml"
    run_jobs(path, tmp_path)
    first = {
        name: pd.read_csv(tmp_path / name / "main" / "ranking.csv").head(25)
        for name in read_yaml(path)["datasets"]
    }
    assert all((own["q_value"].head(10) < 0.05).all() for own in first.values())
    export = pd.read_csv(paper_data("proteinGroups.txt.gz"), sep="\t")
    spiked = export.loc[export["Fasta headers"].str.contains("HUMAN", na=False), "Gene names"]
    assert first["spike-in"]["column"].isin(spiked).sum() >= 20
