import subprocess
import sys

from missel.report.pages import render_index


def entry(analysis, outcome="died", **ratios):
    effects = [[term, "per 1", text] for term, text in ratios.items()]
    answer = {"text": f"Answer of {analysis}.", "outcome": outcome, "scale": "Odds ratio"}
    summary = {
        "headline": "A headline.",
        "answer": answer | {"effects": effects},
        "task": "regression",
        "method": "one-step",
        "criterion": "bic",
        "outcome": outcome,
        "family": "binomial",
        "event": "yes",
        "n_used": 50,
        "converged": analysis != "b",
        "warnings": ["w"] * (analysis == "b"),
    }
    link = f"trial/{analysis}/report.html"
    return {"dataset": "trial", "analysis": analysis, "link": link, "summary": summary}


def test_the_index_compares_the_analyses_of_one_outcome(read):
    entries = [
        entry("a", age="2.00", sex="3.00"),
        entry("b", age="4.00"),
        entry("c", "ill", age="5"),
    ]
    page = read(render_index(entries))
    a, b, c = (item["link"] for item in entries)
    assert page.links == [a, b, f"{b}#warning-1", c]
    assert page.rows("analyses_1")["b"]["Answer"] == "Not converged. Answer of b."
    assert list(page.tables.values())[1:] == [
        [
            ["Variable", "Comparison", "a: Odds ratio", "b: Odds ratio"],
            ["age", "per 1", "2.00", "4.00"],
            ["sex", "per 1", "3.00", "\N{EN DASH}"],
        ]
    ]
    assert "Effects on died" in page.text


def test_a_failure_shows_its_message_and_has_no_link(read):
    failed = {"dataset": "<b>", "analysis": "x", "link": "x.html", "error": "No column '<i>'."}
    page = read(render_index([failed]))
    assert "<b> Failed x: No column '<i>'." in page.text
    assert not page.links


def test_a_study_needs_only_a_headline_and_warnings(read):
    study = entry("s") | {"summary": {"headline": "It ran.", "warnings": []}}
    assert read(render_index([study])).rows("analyses_1")["s"]["Answer"] == "It ran."


def test_the_index_loads_no_heavy_package():
    code = (
        "import sys; from missel.report.pages import render_index; render_index([]);"
        "print(sorted({'numpy', 'pandas', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
