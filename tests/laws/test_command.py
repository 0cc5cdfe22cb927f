"""Laws 8 and 9: the command and a stored model give the numbers of the API, and the numbers in a
report are those of its tables. The two laws share one run, since the command is slow to start."""

import base64
import html
import io
import json
import re
import shutil
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import yaml

from missel.cli import main
from missel.report.figures.forest import MOST_ROWS
from tests.jobs import without_snakemake
from tests.laws.agreement import SAME, assert_terms_agree
from tests.laws.cross import CROWDED, EVERY_CASE, PAIRINGS, covering, named
from tests.laws.files import written

RUN = named(CROWDED) + covering([case for case in PAIRINGS if EVERY_CASE and not case.refused])
NUMBER = r"[−-]?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?"  # noqa: RUF001
EFFECT = re.compile(rf"({NUMBER})[^()\d]*\((?:95% (?:interval|CI) )?({NUMBER}) to ({NUMBER})\)")
LIMITS = ["estimate", "ci_low", "ci_high"]

every_run = pytest.mark.parametrize("case", RUN, ids=str)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laws")
    datasets = {
        f"d{k}": {
            "path": written(case.analysis.table, folder / f"d{k}", k).name,
            "derive": case.analysis.options.get("derive", {}),
            "analyses": {
                "main": case.analysis.without("derive").options | {"sensitivity": EVERY_CASE}
            },
        }
        for k, case in enumerate(RUN)
    }
    (folder / "config.yaml").write_text(yaml.safe_dump({"datasets": datasets}))
    with nullcontext() if EVERY_CASE else without_snakemake():
        main(["run", str(folder / "config.yaml"), "--out", str(folder / "out"), "--cores", "1"])
    return folder / "out"


@pytest.fixture
def folder(case, results):
    return results / f"d{RUN.index(case)}" / "main"


def stored(folder, name):
    table = pd.read_parquet(folder / f"{name}.parquet")
    return table.set_index("term") if table.columns[0] == "term" else table


def report(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def assert_same_numbers(found, expected, name):
    found, expected = (np.asarray(table, dtype=float) for table in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=SAME, atol=1e-9, err_msg=name)


@every_run
def test_the_command_stores_the_numbers_of_the_api(case, folder):
    chosen, told = case.analysis.chosen, summary(folder)
    for key in ("selected", "n_rows", "n_used", "n_complete", "converged", "event"):
        assert told[key] == getattr(chosen, key), key
    assert told["headline"] == chosen.headline()
    assert told["log_likelihood"] == pytest.approx(chosen.log_likelihood)
    assert_terms_agree(chosen.terms, pd.DataFrame(told["coefficients"]).set_index("term"), SAME)
    tables = {name: getattr(chosen, name) for name in ("coefficients", "selective", "information")}
    tables |= {
        "evidence": chosen.evidence,
        "full_effects": chosen.effects,
        "tests": chosen._valid_tests(),
    }
    tables |= chosen.comparisons.tables()
    for name, table in (tables | {"full_model": chosen.full} | chosen.details).items():
        if table is not None:
            numbers = table.select_dtypes("number")
            for kept in (stored(folder, name), pd.read_csv(folder / f"{name}.csv")):
                assert_same_numbers(kept[numbers.columns], numbers, name)


@every_run
def test_the_stored_covariance_is_the_apis_and_has_the_stored_standard_errors(case, folder):
    terms = stored(folder, "coefficients")
    scale = np.outer(*[terms["std_error"]] * 2)
    for kept in (
        stored(folder, "covariance"),
        pd.read_csv(folder / "covariance.csv", index_col="term"),
    ):
        assert list(kept.index) == list(kept.columns) == list(terms.index)
        np.testing.assert_allclose(np.diag(kept / scale), 1, rtol=SAME)
        np.testing.assert_allclose(kept / scale, case.analysis.chosen.covariance / scale, atol=SAME)


@every_run
def test_a_stored_model_alone_predicts_as_the_api(case, folder, tmp_path, capsys):
    expected = case.analysis.predicted(case.analysis.chosen)
    shutil.copy(folder / "model.json", tmp_path)
    rows = written(case.analysis.table.head(len(expected)), tmp_path / "rows", RUN.index(case) + 1)
    times = ["--times", ",".join(map(str, expected.columns))] * (case.family == "cox")
    capsys.readouterr()
    assert main(["predict", str(tmp_path), str(rows), *times]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert_same_numbers(found, expected, "predictions")
    if case.family in ("ordinal", "multinomial"):
        assert list(found.columns) == list(expected.columns)


def words_of(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"</d[td]>", " ", markup)))


def shows(text, value):
    """Whether the text is the value, to the digits that it has."""
    text = text.replace("\N{MINUS SIGN}", "-").replace(",", "")
    digits, _, power = text.partition("e")
    last = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
    return abs(float(text) - value) <= 0.5001 * last


def rows_shown(effect, table, family, step=1.0):
    """The rows of a table that have the estimate and the interval of this match of `EFFECT`."""
    values = step * table[LIMITS]
    values = values if family == "gaussian" else np.exp(values)
    return table[[all(map(shows, effect.groups(), row)) for row in values.to_numpy()]]


def section(folder, name):
    found = re.search(rf'<section id="part-{name}">.*?</section>', report(folder), re.S)
    return found[0] if found else ""


def quoted(case, folder):
    """The stored table to quote, as coefficients."""
    if case.analysis.chosen.effects is None:  # The table of that name is then the model's.
        table = stored(folder, "coefficients")
        curved = table["column"].str.extract(r"^spline\((.*)\)$")[0].dropna()  # These get figures.
        return table[~table["column"].isin(["", *curved, *(f"spline({own})" for own in curved)])]
    table = stored(folder, "full_effects")
    return table if case.family == "gaussian" else table.assign(**np.log(table[LIMITS]))


def step_in(text):
    steps = re.findall(rf"(?:increase of|per) ({NUMBER})", text)
    return np.prod([float(step.replace(",", "")) for step in steps])


def sentences_with_effects(markup):
    parts = re.findall(r'<li>(.*?)</li>|<p class="lead">(.*?)</p>', markup, re.S)
    lines = (line for part in parts for line in words_of("".join(part)).splitlines())
    return [line for line in lines if "95% CI" in line]


@every_run
def test_an_effect_in_a_sentence_is_that_of_the_term_that_it_names(case, folder):
    """In the answer it is of the table to quote, so no ordinary interval stands among those."""
    answer, model = (
        sentences_with_effects(section(folder, name)) for name in ("answer", "(?:selected-)?model")
    )
    assert answer or "clear" not in set(case.analysis.chosen.evidence["verdict"])
    headline = [summary(folder)["headline"]]
    sources = [(text, quoted(case, folder)) for text in answer + headline]
    for sentence, table in sources + [(text, stored(folder, "curves")) for text in model]:
        effects = list(EFFECT.finditer(sentence[sentence.find("): ") + 1 :]))
        assert len(effects) == sentence.count("95% "), sentence
        for effect in effects:
            rows = rows_shown(effect, table, case.family, step_in(sentence))
            named_here = [
                all(word in sentence for word in re.findall(r"\w+", term))
                for term in rows.get("term", rows.index)
            ]
            assert any(named_here), f"{effect[0]!r} is not in its table: {sentence}"


@pytest.mark.parametrize("case", [case for case in named(CROWDED) if case.has("splines")], ids=str)
def test_no_ordinary_interval_is_said_to_allow_for_the_selection(case, folder):
    curves = sentences_with_effects(section(folder, "selected-model"))
    assert len(curves) == stored(folder, "curves")["term"].nunique()
    assert "overstate the evidence" in section(folder, "selected-model")
    for name in ("answer", "after-selection"):
        assert not [text for text in curves if text in words_of(section(folder, name))]
    curved = set(stored(folder, "curves")["column"])
    assert curved.isdisjoint(downloads(folder)["selective"]["Variable"])


@every_run
def test_the_forest_plot_shows_the_table_to_quote(case, folder):
    figure = (folder / "manuscript/figures/forest.svg").read_text(encoding="utf-8")
    drawn = filter(EFFECT.fullmatch, re.findall(r"<text[^>]*>([^<]*)", figure))
    shown = downloads(folder)["effects"].filter(like="95% CI").iloc[:, 0]
    assert list(drawn) == list(filter(EFFECT.fullmatch, shown[:MOST_ROWS])) != []


@every_run
def test_a_count_in_a_sentence_counts_what_it_says(case, folder):
    """Each is in a stored table, and is what the analysed table itself gives."""
    table, told = case.analysis.table, summary(folder)
    text = words_of(re.sub(r"<(svg|style|script|table).*?</\1>", "", report(folder), flags=re.S))
    candidates = stored(folder, "screening")
    counts = {
        r"s analysed (#) of": told["n_used"],
        r"s analysed # of (#)": len(table),
        r"Complete cases (#)": told["n_complete"],
        r"Warnings (#)": len(told["warnings"]),
        r"(?:Variables|sought among) (#)(?= [A-Zv])": sum(
            name.isidentifier() for name in candidates["column"]
        ),
    }
    if told["n_used"] > told["n_complete"]:
        counts["(?:would have lost|outcome is missing for) (#) [a-z]+ [(]"] = (
            told["n_used"] - told["n_complete"]
        )
    for name in {"age", "dose", "sex", "stage"} & set(stored(folder, "full_model")["column"]):
        if holes := table[name].isna().sum():
            unit = "(?: observations?)?"
            if "patient" in table and name in ("age", "sex"):
                holes, unit = table["patient"][table[name].isna()].nunique(), " patients?"
            counts[rf"[Vv]alues were missing in [^.]*?{name} \((#){unit}\)"] = holes
    if "patient" in table:
        counts["Patients (#)"] = counts[", from (#) patients"] = table["patient"].nunique()
    if case.has("groups"):
        counts["came from (#) patients"] = table.dropna(subset="y")["patient"].nunique()
        assert stored(folder, "groups")["groups"].item() == counts["came from (#) patients"]
    if case.family == "cox":
        facts = stored(folder, "follow_up").iloc[0]
        assert facts["events"] == (table["y"] == 1).sum()
        counts |= {
            "Events (#)": facts["events"],
            r"Median follow-up(?: per observation)? \(reverse Kaplan-Meier\) (#)": facts[
                "median_follow_up"
            ],
            "Total time at risk (#)": facts["time_at_risk"],
            "Concordance (#)": facts["concordance"],
        }
    for pattern, value in counts.items():
        found = re.findall(pattern.replace("#", NUMBER), text)
        assert found or np.isnan(value), f"the report no longer says {pattern!r}"
        assert all(shows(shown, value) for shown in found), (pattern, found, value)


def downloads(folder):
    found = re.findall(r'download="([^"]*)\.csv" href="data:[^,]*,([^"]*)', report(folder))
    return {
        name: pd.read_csv(io.BytesIO(base64.b64decode(data)), dtype=str, keep_default_na=False)
        for name, data in found
    }


@every_run
def test_a_download_of_effects_holds_those_of_a_stored_table_on_the_scale_that_it_names(
    case, folder
):
    offered, chosen = downloads(folder), case.analysis.chosen
    sources = {"effects": quoted(case, folder), "selected_model": stored(folder, "coefficients")}
    sources |= {"selective": chosen.selective, "sensitivity": chosen.complete_case}
    assert (offered["effects"]["Comparison"] != "overall test").sum() == len(sources["effects"])
    for name in sources.keys() & offered.keys():
        heading = offered[name].filter(like="95% CI").columns[-1]
        assert chosen.words.effect.lower() in heading.lower()
        for row in offered[name].to_dict("records"):
            if effect := EFFECT.fullmatch(row[heading]):
                rows = rows_shown(effect, sources[name], case.family, step_in(row["Comparison"]))
                owners = [set(re.findall(r"\w+", column)) for column in rows["column"]]
                assert set(re.findall(r"\w+", row["Variable"])) in owners, (name, row)
    described = stored(folder, "characteristics").query("group == 'All'").set_index("column")
    for row in offered.get("effects_per_iqr", pd.DataFrame()).itertuples():
        low, high = described.loc[row.Variable, ["q1", "q3"]]
        assert all(map(shows, row.Comparison.split(" vs "), (high, low)))
        assert len(rows_shown(EFFECT.fullmatch(row[-1]), chosen.terms, case.family, high - low))


@every_run
def test_a_download_of_coefficients_holds_the_stored_table_of_its_name(case, folder):
    for name in ("coefficients", "full_model")[: 2 - case.has("as_written")]:
        offered, kept = downloads(folder)[name], stored(folder, name)
        assert offered.columns[1].startswith("Log") == (case.family != "gaussian")
        assert list(offered["Term"]) == list(kept.index)
        for row, numbers in zip(offered.to_numpy(), kept.to_dict("records"), strict=True):
            shown = (*EFFECT.fullmatch(row[1]).groups(), row[2])
            assert all(map(shows, shown, (numbers[key] for key in [*LIMITS, "std_error"])))
