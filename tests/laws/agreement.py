"""When two results agree. A move is measured in standard errors, and a width as a ratio."""

import re

import numpy as np

ROUNDING = 1e-3
"""A fit stops within 1e-5 standard errors of its maximum, and a rule over groups within 5e-4."""
SAME = 1e-6
"""For two runs of the same arithmetic, which may differ in the last bit."""
LARGE_MOVE = 0.2
"""The move under another seed beyond which a result warns."""


def stated_move(result):
    """The standard deviation of an estimate's move under another seed, as the notes give it."""
    stated = (re.search(r"seed moves .*?([\d.]+) standard err", n.message) for n in result.notes)
    return max((float(found[1]) for found in stated if found), default=0.0)


def numerical_error(*results):
    """How far apart two fits of one model may be: four times the stated move, or else rounding.

    A result cannot buy itself room by stating a move that would earn a warning.
    """
    stated = min(max(map(stated_move, results)), LARGE_MOVE)
    return ROUNDING + (4 * (stated + 0.005) if stated else 0)  # The note has two decimals.


def assert_terms_agree(first, second, move, narrower=None, wider=None):
    """No estimate moves further than `move`, and no interval changes by a larger share than the
    others allow. By default each of its limits may move about as far as the estimate."""
    assert sorted(first.index) == sorted(second.index), "the terms differ"
    second = second.loc[first.index]
    moved = ((second["estimate"] - first["estimate"]) / first["std_error"]).abs()
    assert (moved <= move).all(), f"{moved.idxmax()} moves {moved.max():.2g} SE, over {move:.2g}"
    for name, size in (
        ("interval", lambda terms: terms["ci_high"] - terms["ci_low"]),
        ("standard error", lambda terms: terms["std_error"]),
    ):
        ratio = size(second) / size(first)
        low, high = 1 - (narrower or move / 2), 1 + (wider or move / 2)
        assert (ratio >= low).all(), f"{name} of {ratio.idxmin()} narrows to {ratio.min():.7g}"
        assert (ratio <= high).all(), f"{name} of {ratio.idxmax()} widens to {ratio.max():.7g}"


def same_model(first, second, move, names=None):
    """Whether both select the same columns. If not, the two models must be as good as tied.

    A column at the criterion's threshold has a z of about 3, so that a `move` changes z squared by
    six times as much. `names` gives the first's names of the second's columns.
    """
    selected = {(names or {}).get(name, name) for name in second.selected}
    if selected == set(first.selected):
        return True
    scores = first.criteria[first.options["criterion"]].to_numpy()
    rival = [set(filter(None, model.split(" + "))) == selected for model in first.path["columns"]]
    gap = min(scores[rival], default=np.inf) - scores[first.chosen]
    assert gap <= 6 * move, f"selects {sorted(selected)} for {first.selected}, {gap:.2g} behind"
    return False


def assert_selections_agree(first, second, move, **widths):
    """In the model with every column, in the selected one, and in its curves."""
    if first.options["screen_size"] is None or move < 10 * ROUNDING:
        # Otherwise the last column to pass screening is one of many that are nearly tied.
        assert_terms_agree(first.full, second.full, move, **widths)
    if same_model(first, second, move):
        assert_terms_agree(first.coefficients, second.coefficients, move, **widths)
        if "curves" in first.details:
            ours, theirs = (result.details["curves"] for result in (first, second))
            np.testing.assert_allclose(theirs["value"], ours["value"], err_msg="a curve's points")
            away = ours["percentile"] != 50
            assert_terms_agree(ours[away], theirs[away], move, **widths)
