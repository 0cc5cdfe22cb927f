"""MkDocs hooks: the README is the home page and the menu, and formulas become MathML."""

import html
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
