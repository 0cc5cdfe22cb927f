"""A regression's answer in sentences."""

from dataclasses import replace

from missel.readers.frames import count_of
from missel.report.prose.naming import naming
from missel.report.prose.outcome import outcome_name, terms_of
from missel.report.prose.ranking import finding
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import series
from missel.selection.result import Selection

MOST_STAND_INS = 5


def verdict(result: Selection) -> list[str]:
    """The lines that a report, the index and the terminal open with."""
    if result.options.get("treatment") and result.selective is not None:
        return _treatment(result)
    if result._too_few_rows and (ranking := result._ranking_shown):
        return [
            f"The {naming(result).rows} are too few to select variables, so they were ranked.",
            finding(result, ranking),
        ]
    words, tests, selected = (
        naming(result),
        result.findings.tests,
        variables_of(result).were_selected,
    )
    if not selected and result.findings.effects is None:
        return [f"The model holds {words.listed(result.selected) or 'no variable'}."]
    # A variable whose curve is clear is named once.
    clear = list(tests.index[tests["verdict"] == "clear"])
    bent = {name: own[0] for name in clear if len(own := words.parents.get(name, ())) == 1}
    tests = tests.drop(index=list(bent.values()))

    def label(name: str) -> str:
        return f"{words.said(bent[name])} (curved)" if name in bent else words.said(name)

    if selected:
        return replace(result.findings, tests=tests).sentences(label)
    implied = {*clear, *(parent for name in clear for parent in words.parents.get(name, ()))}
    rest, untested = tests.index[~tests.index.isin(implied)], tests["p_value"].isna()
    parts = {
        "Clear evidence": [name for name in tests.index if name in clear],
        "No clear evidence": [name for name in rest if not untested[name]],
        "Not tested": [name for name in rest if untested[name]],
    }
    return [f"{title}: {series(map(label, own))}." for title, own in parts.items() if own]


def _treatment(result: Selection) -> list[str]:
    assert result.selective is not None
    terms, lines = terms_of(result).within(result.selected, averaged=True), []
    effects = result.findings.effects
    for row in result.selective.reset_index().to_dict("records"):
        variable, *compared = terms.cells(row).values()
        size = terms.scale.size(terms.limits(row))
        if effects is not None and effects["unbounded"].get(row["term"], False):
            size = "no finite estimate"
        lines.append(
            f"Effect of {variable} ({'; '.join(compared)}) on {outcome_name(result)}: "
            f"{terms.scale.name.lower()} {size}."
        )
    return lines


def on_stand_ins(result: Selection) -> str:
    """Where the data cannot tell a selected variable from another."""
    if result.options.get("treatment") or not variables_of(result).were_selected:
        return ""
    words, tests, rivals = naming(result), result.findings.tests, result.findings.rivals
    said = [
        f"{words.said(name)} is uncertain only because {_either(result, others)} could stand in "
        "for it: at least one of them matters, but the data cannot say which."
        for name, *others in rivals
    ]
    doubted = tests["stand_ins"][tests["selected"] & (tests["verdict"] == "uncertain")]
    said += [
        f"A model with {_either(result, others)} in place of {words.said(str(name))} fits about "
        "as well."
        for name, others in doubted.items()
        if len(others) and name not in [own[0] for own in rivals]
    ]
    return " ".join(said[:MOST_STAND_INS])


def _either(result: Selection, names: list[str]) -> str:
    own = [naming(result).said(name) for name in names[:3]] + ["another"] * (len(names) > 3)
    return " or ".join(own)


def untested(result: Selection) -> str:
    """What has been tested and what has not, unless the answer is simply all."""
    variables, basis = variables_of(result), result.findings.basis
    treatment = result.options.get("treatment")
    if basis == "full model" or (result._too_few_rows and not treatment):
        return ""
    if basis == "no full model":
        if not variables.were_selected:
            return "The p-values are not adjusted for the number of tests."
        return (
            f"No {'other ' * bool(treatment)}variable has been tested. That needs a converged fit "
            "of the model with every variable, and its standard errors, which this run lacks."
            + " So there is no table to quote as evidence."
            * (not treatment)
        )
    dropped = variables.n_offered - len(variables.passed)
    said = (
        f"Screening narrowed the {count_of(variables.n_offered, 'variable')} to "
        f"{len(variables.passed):,} by looking at the outcome. "
    )
    if basis == "split":
        return said + (
            "The q-values allow for that: the screening was repeated on half of the "
            f"{naming(result).rows}, and what passed was tested on the other half. A variable that "
            "never passed was not tested, and may still matter. The sizes of the effects have no "
            "intervals that allow for the screening."
        )
    if treatment:
        return said + "The treatment's interval allows for that. No other variable has been tested."
    return said + (
        f"None has been tested beside the others: tests of those that passed would overstate the "
        f"evidence, and the other {dropped:,} may still matter. So the model has no table to quote "
        "as evidence."
        + " `criterion: fdr` gives tests that allow for the screening."
        * (not variables.n_elsewhere)
    )


def model_sentence(result: Selection) -> str:
    """What the selected model holds."""
    words, variables = naming(result), variables_of(result)
    offered, treatment = count_of(variables.n_offered, "variable"), result.options["treatment"]
    if not variables.in_model:
        return (
            f"The selected model holds none of the {offered}. That is a lack of evidence, and no "
            "proof that none matters."
        )
    role = "gives the treatment's effect" if treatment else "is the one that predicts"
    role = f", which {role}," * bool(treatment or not result.averaged)
    also = f", with {words.listed(variables.derived)}" * bool(variables.derived)
    text = (
        f"The selected model{role} holds {len(variables.in_model):,} of the {offered}: "
        f"{words.listed(variables.in_model)}{also}."
    )
    if left := [name for name in result.findings.names("clear") if name not in result.selected]:
        text += f" Its criterion leaves out {words.listed(left)}, despite the evidence."
    return text
