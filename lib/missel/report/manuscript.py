"""A page's tables, figures and methods as files of their own, as a manuscript needs them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

from missel.report.html.blocks import Block, Fold, Items, Link, Picture, Section, Table, Text

FOLDER = "manuscript"
WORD = Link("Word file", f"{FOLDER}/manuscript.docx")
_ON_ROWS = re.compile(r"Shown: [^.]*\. The CSV file has them all\. ?")
_CHECKS = {"criteria", "path", "missingness", "modelled_values", "residuals", "binned_residuals"}
"""Figures that a paper seldom prints. Drawing them again for Word would slow every report."""


@dataclass(frozen=True)
class Manuscript:
    """What a page prints."""

    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, sections: Iterable[Section | None]) -> Self:
        found = cls()
        for block in _printed(b for section in sections if section for b in section.blocks):
            if isinstance(block, Table):
                found.tables.append(block)
            elif isinstance(block, Picture):
                found.pictures.append(block)
            elif isinstance(block, Text) and block.style == "quote":
                found.methods.extend(block.text.split("\n\n"))
            elif isinstance(block, Items) and block.style == "references":
                found.references.extend(map(str, block.items))
            elif isinstance(block, Items) and block.first is not None:
                found.warnings.extend(map(str, block.items))
        return found


def files_section(sections: Iterable[Section | None]) -> Section:
    """Links to what `manuscript_files` makes of these sections."""
    parts = Manuscript.of(sections)
    texts = [
        Link("The tables, figures and methods in one Word file", WORD.target),
        Link("The methods as text", f"{FOLDER}/methods.txt"),
        Link("The captions as text", f"{FOLDER}/captions.txt"),
    ]
    tables, figures = (
        [Link(block.title, f"{FOLDER}/{_path(block)}") for block in blocks]
        for blocks in (parts.tables, parts.pictures)
    )
    aside = (
        "These files lie in the folder `manuscript`, so a copy of this page alone lacks them. The "
        "CSV files beside the page have the estimates unrounded."
    )
    singly = [Items(tables, "Tables (CSV)"), Items(figures, "Figures (SVG)")]
    return Section(
        "Files",
        [Items(texts), Fold("Each table and figure", singly, printed=False), Text(aside, "aside")],
    )


def manuscript_files(sections: Iterable[Section | None], title: str = "") -> dict[str, bytes]:
    """By path. A table's file is its download, and `captions.txt` has each title and note."""
    from missel.report.word import word_file

    parts, files, captions = Manuscript.of(sections), {}, []
    for table in parts.tables:
        files[_path(table)] = table.csv
        captions.append(f"{_path(table)}\n{table.title}. {_ON_ROWS.sub('', table.note)}".strip())
    for picture in parts.pictures:
        svg = f'<?xml version="1.0" encoding="utf-8"?>\n{picture.svg}'
        files[_path(picture)] = svg.encode(errors="replace")
        captions.append(f"{_path(picture)}\n{picture.title}. {picture.caption}".strip())
    passages = {"captions.txt": captions, "methods.txt": parts.methods + parts.references}
    for name, own in passages.items():
        files[name] = ("\n\n".join(own) + "\n").encode(errors="replace")
    texts = {"Warnings": parts.warnings, "Methods": parts.methods, "References": parts.references}
    pictures = [picture for picture in parts.pictures if picture.name not in _CHECKS]
    files["manuscript.docx"] = word_file(title, texts, parts.tables, pictures)
    return files


def _path(block: Table | Picture) -> str:
    return f"tables/{block.name}.csv" if isinstance(block, Table) else f"figures/{block.name}.svg"


def _printed(blocks: Iterable[Block | None]) -> Iterator[Block]:
    for block in filter(None, blocks):
        if not isinstance(block, Fold):
            yield block
        elif block.printed:
            yield from _printed(block.blocks)
