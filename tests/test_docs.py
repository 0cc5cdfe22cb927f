"""The manual's examples run and print what it shows, and its site builds."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

from missel.options.config import Config
from missel.options.reference import reference_page
from missel.pipeline.plan.yamltext import parse_yaml
from tests.manual import blocks, examples, run

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]\d+)?")


def pages_with(found):
    pages = [page for page in PAGES if found(page)]
    return pytest.mark.parametrize("page", pages, ids=[str(p.relative_to(ROOT)) for p in pages])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all pages, so that a command which several of them show is computed once."""
    return tmp_path_factory.mktemp("manual")


@pages_with(examples)
def test_the_examples_run_and_print_what_the_page_shows(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    outputs = list(run(page))
    assert any(printed for _, printed in outputs)
    for example, printed in outputs:
        if (shown := example[3]) is not None:
            hint = f"To refresh it: python -m tests.manual {page.relative_to(ROOT)}"
            assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), hint
            ours, theirs = ([*map(float, NUMBER.findall(text))] for text in (printed, shown))
            # Sampled integrals differ a little between releases of the numerical libraries.
            assert ours == pytest.approx(theirs, rel=0.03, abs=0.003), hint


@pages_with(lambda page: blocks(page, "yaml"))
def test_whole_configs_are_valid(page):
    for block in blocks(page, "yaml"):
        values = parse_yaml(block, page.name)
        assert values
        if values.keys() <= Config.model_fields.keys():
            Config.parse(values)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(folder)))
    return folder


def test_the_site_has_search_and_formulas_and_needs_no_other_host(site):
    index = (site / "search" / "sections.js").read_text()
    assert all(word in index for word in ("MAR", "MNAR", "MCAR", "FIML", "confidence interval"))
    assert "<mfrac>" in (site / "methods" / "one-step.html").read_text()
    for page in site.rglob("*.html"):
        text = re.sub(r"<code.*?</code>|<script>.*?</script>", "", page.read_text(), flags=re.S)
        assert not re.search(r'<(script|link|img)[^>]*"(https?:)?//', text), page.name
        assert not re.search(r"\\[a-zA-Z]{2}", text), f"{page.name} has an unrendered formula"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_search_works_from_disk_and_its_hits_name_their_page(site, tmp_path):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={tmp_path}", *quiet]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # It does not start as root otherwise.
    address = f"{(site / 'search.html').as_uri()}?q=Hazard+ratios"
    page = subprocess.check_output(["chromium", *flags, "--dump-dom", address], text=True)
    hits = dict(re.findall(r'<h3><a href="(.*?)">(.*?)</a>', page))
    assert hits["glossary.html#results"] == "Glossary &gt; Results"
    assert any(title.startswith("Methods &gt; ") for title in hits.values())
    assert not any(location.startswith("clusters.html") for location in hits)
    assert all((site / location.partition("#")[0]).exists() for location in hits)


@pytest.mark.parametrize("link", ["absent.md", "index.md#absent"])
def test_a_broken_link_fails_the_build(tmp_path, link):
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "hooks.py", tmp_path / "docs")
    (tmp_path / "README.md").write_text("# Home")
    build(load_config(str(tmp_path / "mkdocs.yml")))
    (tmp_path / "README.md").write_text(f"[A page]({link})")
    with pytest.raises(Abort):
        build(load_config(str(tmp_path / "mkdocs.yml")))


def test_the_options_page_is_current():
    assert (ROOT / "docs" / "options.md").read_text().strip() == reference_page()
