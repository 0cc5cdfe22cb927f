import pytest

import missel
from tests.samples import example


@pytest.fixture(scope="session")
def breast():
    """A Cox model of Rotterdam's patients with positive nodes, and the German cohort. In R:
    f <- coxph(Surv(rtime, recur) ~ age + nodes + meno + grade, subset(rotterdam, nodes > 0))
    g <- transform(gbsg, rtime = rfstime, recur = status, grade = pmax(grade, 2))
    """
    rotterdam, gbsg = example("survival", "rotterdam"), example("survival", "gbsg")
    table = rotterdam.loc[rotterdam.nodes > 0, ["rtime", "recur", "age", "nodes", "meno", "grade"]]
    other = gbsg.assign(rtime=gbsg.rfstime, recur=gbsg.status, grade=gbsg.grade.clip(2))
    return missel.fit_mle(table, "recur", time="rtime"), other


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr("missel.prediction.evaluation.RESAMPLES", 20)
    monkeypatch.setattr("missel.prediction.evaluation.FEWEST_RESAMPLES", 20)
