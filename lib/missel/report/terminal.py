"""A report's answer as plain text."""

import textwrap
from collections.abc import Iterable

from missel.report.html.blocks import Block, Table, Text, words
from missel.report.prose.wording import shorten

WIDTH = 100
_ASCII = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "x"})


def plain_text(blocks: Iterable[Block | None]) -> str:
    """The paragraphs and the tables among these blocks. A table's note is left to the page."""
    lines = []
    for block in blocks:
        if isinstance(block, Text):
            for line in block.text.translate(_ASCII).splitlines():
                lines += textwrap.wrap(line, WIDTH, break_long_words=False, break_on_hyphens=False)
        elif isinstance(block, Table):
            title = "The table to quote. " * block.to_quote + block.title.translate(_ASCII)
            lines += ["", f"{title}:", plain_table(block)]
            lines += [f"... and {len(block.unshown):,} more rows"] * bool(block.unshown) + [""]
    return "\n".join(lines).replace("\n\n\n", "\n\n").strip()


def plain_table(table: Table) -> str:
    cells = (table.header, *(row for _, row in table.shown))
    rows = [[shorten(words(cell), 60).translate(_ASCII) for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
