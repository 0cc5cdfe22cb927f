import json

import numpy as np
import pandas as pd

from missel.pipeline.plan.jobs import WORK
from missel.pipeline.run.answers import Answers
from missel.pipeline.run.command import Launch
from missel.pipeline.run.workspace import stored_plan
from missel.report import pages
from tests.jobs import run_jobs


def test_a_lone_answer_is_printed_with_its_warnings_before_the_report_is_drawn_and_once(
    tmp_path, monkeypatch, capsys
):
    x = np.random.default_rng(0).normal(size=(80, 2))
    table = pd.DataFrame({"x": x[:, 0], "y": np.where(x.sum(axis=1) > 0, "b", "a")})
    table.to_csv(tmp_path / "t.csv", index=False)
    dataset = {"path": "t.csv", "analyses": {"main": {"outcome": "y"}}}
    (tmp_path / "c.yaml").write_text(json.dumps({"datasets": {"t": dataset}}))
    work, draw, seen = tmp_path / WORK, pages.report_sections, []
    answers = Answers(work, Launch(tmp_path))

    def watched(*arguments):
        answers.show(answers.early(stored_plan(work)))
        seen.append(capsys.readouterr())
        return draw(*arguments)

    plan, _ = run_jobs(tmp_path / "c.yaml", tmp_path, rules=["screen", "mle", "select", "tune"])
    assert answers.early(plan) is None
    monkeypatch.setattr(pages, "report_sections", watched)
    run_jobs(tmp_path / "c.yaml", tmp_path)
    assert seen[0].out == f"t/main\n{(tmp_path / 't/main/summary.txt').read_text()}"
    assert "Warning: The event of 'y'" in seen[0].err
    answers.show_finished(plan)
    assert capsys.readouterr() == ("", f"Report: {tmp_path / 't/main/report.html'}\n")
