"""The manual's examples run as written, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from missel.options.config import Config
from missel.options.reference import reference_page
from missel.pipeline.plan.yamltext import parse_yaml

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    """The shell blocks, but for those that install, need a cluster or run for minutes."""
    others = re.compile(r"\b(make|pip|git|conda|slurm|sbatch)\b|config/")
    return [block for block in blocks(page, "sh") if not others.search(block)]


def pages_with(found):
    pages = [page for page in PAGES if found(page)]
    return pytest.mark.parametrize("page", pages, ids=[page.stem for page in pages])


@pages_with(lambda page: blocks(page, "python"))
def test_the_python_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})
    assert capsys.readouterr().out or any(tmp_path.iterdir())


@pages_with(commands)
def test_the_commands_run_and_print_what_the_page_shows(page, tmp_path):
    for block in blocks(page, "yaml"):
        if named := re.match(r"# (\S+\.yaml)\n", block):
            (tmp_path / named[1]).write_text(block)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", "\n".join(commands(page))],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    for shown in blocks(page, "output"):
        assert shown.strip() in done.stdout


@pages_with(lambda page: blocks(page, "yaml"))
def test_whole_configs_are_valid(page):
    for block in blocks(page, "yaml"):
        values = parse_yaml(block, page.name)
        assert values
        if values.keys() <= Config.model_fields.keys():
            Config.parse(values)


def test_links_lead_to_a_page_and_a_heading():
    broken = []
    for page in PAGES:
        prose = re.sub(r"```.*?```|\$\$.*?\$\$", "", page.read_text(), flags=re.S)
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
            target = (page.parent / name) if name else page
            text = target.read_text() if anchor and target.exists() else ""
            headings = re.findall(r"^#+ (.*)", text.lower(), re.M)
            slugs = {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}
            if not target.exists() or (anchor and anchor not in slugs):
                broken.append((page.name, name, anchor))
    assert broken == []


def test_the_options_page_is_current():
    assert (ROOT / "docs" / "options.md").read_text().strip() == reference_page()
