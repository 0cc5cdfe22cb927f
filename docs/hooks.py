"""MkDocs hooks: the README is the home page and the menu, formulas become MathML, and the search
needs no server."""

import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_ROW = re.compile(r"^\| \[([^]]+)\]\((?:docs/)?([\w/-]+\.md)\)", re.M)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def _readme(config: MkDocsConfig) -> str:
    return (Path(config.docs_dir).parent / "README.md").read_text(encoding="utf-8")


def on_config(config: MkDocsConfig) -> None:
    """The menu follows the README's table of pages, and each folder's own table."""
    config.nav = [{"Home": "index.md"}]
    for title, name in _ROW.findall(_readme(config).partition("\n## Manual\n")[2]):
        page = Path(name)
        if page.name == "README.md":
            rows = _ROW.findall(Path(config.docs_dir, page).read_text(encoding="utf-8"))
            pages = {f"{page.parent}/{own}": label for label, own in rows}
            entries = [{label: own} for own, label in pages.items()]
            config.nav.append({title: [{"Overview": name}, *entries]})
        else:
            config.nav.append({title: name})
    # The theme would show a single page after a section as one of that section's.
    config.nav.sort(key=lambda entry: isinstance(*entry.values(), list))


def on_files(files: Files, config: MkDocsConfig) -> None:
    home = re.sub(r'(\]\(|src=")docs/', r"\1", _readme(config))
    files.append(File.generated(config, "index.md", content=home))


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script for it and works offline."""

    def rendered(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        # The converter sets a function's name flush with its neighbours.
        spaced = re.sub(r"\\log(?![a-z_])", r"\\,\\log\\,", html.unescape(formula[2]))
        return convert(spaced, display=display)

    return _FORMULA.sub(rendered, content)


def on_post_build(config: MkDocsConfig) -> None:
    """Turn MkDocs's index into the script that search.js loads, and title each section with its
    folder and its page."""
    index = Path(config.site_dir, "search", "search_index.json")
    entries = json.loads(index.read_text(encoding="utf-8"))["docs"]
    # The others are whole pages, and repeat their sections' text.
    sections = [entry for entry in entries if "#" in entry["location"]]
    pages = [Path(section["location"].partition("#")[0]) for section in sections]
    titles: dict[Path, str] = {}
    for page, section in zip(pages, sections, strict=True):
        titles.setdefault(page, section["title"])
    for page, section in zip(pages, sections, strict=True):
        folder = [titles[page.with_name("index.html")]] if page.parent.name else []
        trail = dict.fromkeys([*folder, titles[page], section["title"]])
        section["title"] = html.unescape(" > ".join(trail))
    script = f"const manualSections = {json.dumps(sections)};\n"
    index.with_name("sections.js").write_text(script, encoding="utf-8")
    index.unlink()
