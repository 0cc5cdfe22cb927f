import missel
from tests.samples import example


def test_the_page_gives_the_groups_their_variance_and_what_an_effect_compares(page_of):
    table = example("lme4", "sleepstudy")
    page = page_of(missel.select_variables(table, "Reaction", groups="Subject"), table)
    # lmer(Reaction ~ Days + (1 | Subject), sleepstudy, REML = FALSE): 1296.9 and 954.5.
    assert "(standard deviation 36" in page.text
    assert "Intraclass correlation 0.58" in page.text
    assert "18 participants (Subject), with 10 each" in page.text
    assert "effects are within a participant" in page.text
    assert "Rank of Subject" in page.labels["group_intercepts"]
    assert "Method's details" not in page.text
