import missel
from missel.likelihood import fit as fitting
from tests.laws.agreement import LARGE_MOVE, stated_move
from tests.laws.cross import named


def test_a_fit_that_depends_on_the_seed_is_repeated_on_more_completions(monkeypatch):
    analysis = named("multinomial:derived+groups+holes+discrete")[0].analysis
    assert stated_move(analysis.fit) < LARGE_MOVE / 2
    monkeypatch.setattr(fitting, "denser_maximum", lambda *_: None)
    assert stated_move(missel.fit_mle(analysis.table, **analysis.options)) > LARGE_MOVE
