"""Laws 8 and 9: the command and a stored model give the numbers of the API, and the numbers in a
report are those of its tables. The two laws share one run, since the command is slow to start."""

import base64
import html
import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from missel.cli import main
from tests.laws.agreement import SAME, assert_terms_agree
from tests.laws.cross import CROWDED, EVERY_CASE, PAIRINGS, covering, named
from tests.laws.files import written

RUN = named(CROWDED) + covering([case for case in PAIRINGS if EVERY_CASE and not case.refused])
NUMBER = r"[−-]?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?"  # noqa: RUF001
EFFECT = re.compile(rf"({NUMBER})[^()\d]*\((?:95% interval )?({NUMBER}) to ({NUMBER})\)")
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
    tables |= {"evidence": chosen.evidence, "full_effects": chosen.effects}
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


def effects_in_words(folder):
    """Each sentence of the answer that states effects, and whether its heading says that they
    allow for the selection."""
    answer = re.search(r"<section.*?</section>", report(folder), re.S)[0]
    for heading, items in re.findall(r"<h3>([^<]*)</h3><ul>(.*?)</ul>", answer, re.S):
        for sentence in map(words_of, re.findall(r"<li>(.*?)</li>", items, re.S)):
            if "95% interval" in sentence:
                yield sentence, "allowing for the selection" in heading
    for sentence in (
        words_of(re.search(r'<p class="lead">(.*?)</p>', answer, re.S)[1]),
        summary(folder)["headline"],
    ):
        if "95% interval" in sentence:
            yield sentence, True


@every_run
def test_an_effect_in_a_sentence_is_that_of_the_term_that_it_names(case, folder):
    sentences = list(effects_in_words(folder))
    assert sentences or not case.analysis.chosen.selected
    for sentence, selective in sentences:
        name = "curves" if "curve of" in sentence else "selective" if selective else "coefficients"
        steps = re.findall(rf"(?:increase of|per) ({NUMBER})", sentence)
        step = np.prod([float(step) for step in steps])
        effects = list(EFFECT.finditer(sentence))
        assert len(effects) == sentence.count("95% interval"), sentence
        for effect in effects:
            rows = rows_shown(effect, stored(folder, name), case.family, step)
            named_here = [
                all(word in sentence for word in re.findall(r"\w+", term))
                for term in rows.get("term", rows.index)
            ]
            assert any(named_here), f"{effect[0]!r} is not in {name}: {sentence}"


@pytest.mark.xfail(strict=True, reason="a curve stands among the effects that allow for selection")
@pytest.mark.parametrize("case", named("multinomial:complete+splines"), ids=str)
def test_no_ordinary_interval_is_said_to_allow_for_the_selection(case, folder):
    assert not [text for text, said in effects_in_words(folder) if said and "curve of" in text]


@every_run
def test_the_forest_plot_shows_the_effects_of_the_tables(case, folder):
    chosen, figure = case.analysis.chosen, folder / "manuscript/figures/forest.svg"
    if not chosen.selected:
        assert not figure.exists()
        return
    labels = re.findall(r"<text[^>]*>([^<]*)", figure.read_text(encoding="utf-8"))
    steps = {1.0, *map(float, re.findall(rf"per ({NUMBER})", " ".join(labels)))}
    models = pd.concat(
        [stored(folder, "coefficients"), stored(folder, "full_model"), chosen.complete_case]
    )
    effects = list(filter(None, map(EFFECT.fullmatch, labels)))
    assert effects
    for effect in effects:
        assert any(len(rows_shown(effect, models, case.family, s)) for s in steps), effect[0]


@every_run
def test_a_count_in_a_sentence_counts_what_it_says(case, folder):
    """Each is in a stored table, and is what the analysed table itself gives."""
    table, told = case.analysis.table, summary(folder)
    text = words_of(re.sub(r"<(svg|style|script|table).*?</\1>", "", report(folder), flags=re.S))
    candidates = stored(folder, "screening")
    kept = case.has("treatment", "keep") + 2 * case.has("kept_terms")
    counts = {
        r"Rows used (#) of": told["n_used"],
        r"Rows used # of (#)": len(table),
        r"Complete rows (#)": told["n_complete"],
        r"Warnings (#)": len(told["warnings"]),
        r"selected from (#) candidates": len(candidates) - kept,
    }
    if told["n_used"] > told["n_complete"]:
        counts["would have lost (#) of them"] = told["n_used"] - told["n_complete"]
    for name in {"age", "dose", "sex", "stage"} & set(stored(folder, "full_model")["column"]):
        if holes := table[name].isna().sum():
            unit = "(?: rows?)?"
            if "patient" in table and name in ("age", "sex"):
                holes, unit = table["patient"][table[name].isna()].nunique(), " patients?"
            counts[rf"[Vv]alues were missing in [^.]*?{name} \((#){unit}\)"] = holes
    if "patient" in table:
        counts["Patients (#)"] = counts["are from (#) patients"] = table["patient"].nunique()
    if case.has("groups"):
        counts["came from (#) patients"] = table.dropna(subset="y")["patient"].nunique()
        assert stored(folder, "groups")["groups"].item() == counts["came from (#) patients"]
    if case.family == "cox":
        facts = stored(folder, "follow_up").iloc[0]
        assert facts["events"] == table["y"].sum()
        counts |= {
            "Events (#)": facts["events"],
            r"Median follow-up(?: of a row)? \(reverse Kaplan-Meier\) (#)": facts[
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
    return {name: pd.read_csv(io.BytesIO(base64.b64decode(data))) for name, data in found}


@every_run
def test_a_download_holds_the_numbers_of_the_stored_table_of_its_name(case, folder):
    offered = downloads(folder)
    shared = [name for name in offered if (folder / f"{name}.parquet").exists()]
    assert "full_model" in shared
    for name in shared:
        kept = stored(folder, name).select_dtypes("number")
        # The page leaves some rows to other tables, and sets the assumptions side by side.
        for column, values in (
            offered[name].select_dtypes("number").dropna(axis=1, how="all").items()
        ):
            known = kept[column.partition(" (")[0].removesuffix("_modelled")].to_numpy(dtype=float)
            held = np.isclose(values.dropna().to_numpy()[:, None], known, rtol=1e-12, atol=0)
            assert held.any(axis=1).all(), (name, column)


@every_run
def test_the_downloads_of_effects_are_the_coefficients_on_the_scale_that_they_name(case, folder):
    offered, terms = downloads(folder), stored(folder, "coefficients")
    if not case.analysis.chosen.selected:
        assert "effects" not in offered
        return
    effects = offered["effects"].set_index("term")
    models = {"": terms, "_full": stored(folder, "full_model")}
    if "estimate_complete_cases" in effects:
        models["_complete_cases"] = case.analysis.chosen.complete_case
    for suffix, model in models.items():
        shown = effects[[key + suffix for key in LIMITS]]
        assert_same_numbers(shown, model.loc[effects.index, LIMITS], "effects" + suffix)
    if case.family != "gaussian":
        assert_same_numbers(effects.filter(like="ratio"), np.exp(effects[LIMITS]), "ratios")
    described = stored(folder, "characteristics").query("group == 'All'").set_index("column")
    for row in offered.get("effects_per_iqr", pd.DataFrame()).itertuples():
        assert_same_numbers([row.q1, row.q3], described.loc[row.column, ["q1", "q3"]], "quartiles")
        expected = terms.loc[row.term, LIMITS] * (row.q3 - row.q1)
        assert_same_numbers([row.estimate, row.ci_low, row.ci_high], expected, "effects_per_iqr")
