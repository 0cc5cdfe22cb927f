"""A page's tables, figures and methods as files of their own, as a manuscript needs them."""

import re
from collections.abc import Iterable, Iterator

from missel.report.html.blocks import Block, Fold, Items, Picture, Section, Table, Text, csv_bytes

_ON_DOWNLOAD = re.compile(r"The CSV file [^.]*\. ?")
"""A sentence on the file that the page offers, which these are not."""


def manuscript_files(sections: Iterable[Section | None]) -> dict[str, bytes]:
    """By path. A table is worded as on the page, and `captions.txt` has each title and note."""
    files, captions, methods = {}, [], list[str]()
    for block in _printed(block for section in sections if section for block in section.blocks):
        if isinstance(block, Table):
            path = f"tables/{block.name}.csv"
            files[path] = csv_bytes(block.header, _indented(block))
            note = _ON_DOWNLOAD.sub("", block.note)
            captions.append(f"{path}\n{block.title}. {note}".strip())
        elif isinstance(block, Picture):
            path = f"figures/{block.name}"
            files[f"{path}.svg"] = f'<?xml version="1.0" encoding="utf-8"?>\n{block.svg}'.encode(
                errors="replace"
            )
            captions.append(f"{path}.svg\n{block.title}. {block.caption}".strip())
        elif isinstance(block, Text) and block.style == "quote":
            methods.append(block.text)
        elif isinstance(block, Items) and block.style == "references":
            methods += block.items
    for name, passages in (("captions.txt", captions), ("methods.txt", methods)):
        files[name] = ("\n\n".join(passages) + "\n").encode(errors="replace")
    return files


def _indented(table: Table) -> Iterator[list[object]]:
    for k, (first, *rest) in enumerate(table.rows):
        yield [f"  {first}" if k in table.indented else first, *rest]


def _printed(blocks: Iterable[Block | None]) -> Iterator[Block]:
    for block in filter(None, blocks):
        if not isinstance(block, Fold):
            yield block
        elif block.printed:
            yield from _printed(block.blocks)
