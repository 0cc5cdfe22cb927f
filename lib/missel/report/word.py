"""One Word file with a report's methods, tables and figures."""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any
from xml.sax.saxutils import escape

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Inches, Pt, RGBColor

from missel.report.html.blocks import Picture, Table, words
from missel.report.prose.wording import around_code

WIDTH, HEIGHT = 6.5, 8.0
"""The room for a table or a figure, in inches."""
LETTER, MARGIN, LONGEST_WORD = 105, 60, 20
"""A letter of a cell and the margin beside it, in twips, which are 1,440 to the inch."""
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_RULE = 'w:val="single" w:sz="6" w:color="000000"'


def word_file(
    title: str,
    texts: Mapping[str, Sequence[str]],
    tables: Sequence[Table],
    pictures: Sequence[Picture],
) -> bytes:
    """`texts` has paragraphs by heading."""
    document = _blank(title)

    def say(text: str, style: str) -> None:
        # Looking a style up by its name costs more than all else here.
        document.add_paragraph(_clean("".join(around_code(text))))._p.style = style

    say(title, "Title")
    for heading, paragraphs in texts.items():
        for k, text in enumerate(paragraphs):
            if not k:
                say(heading, "Heading1")
            say(text, "Normal")
    say("Tables", "Heading1")
    for k, table in enumerate(tables, 1):
        say(f"Table {k}{' (the one to quote)' * table.to_quote}. {table.title}", "Caption")
        document.element.body.sectPr.addprevious(parse_xml(_table(table)))
        say(table.note, "Note")
    for k, picture in enumerate(pictures, 1):
        if k == 1:
            say("Figures", "Heading1")
        say(f"Figure {k}. {picture.title}", "Caption")
        shape = document.add_picture(io.BytesIO(picture.png()))
        factor = min(1.0, Inches(WIDTH) / shape.width, Inches(HEIGHT) / shape.height)
        shape.width, shape.height = int(shape.width * factor), int(shape.height * factor)
        say(picture.caption, "Note")
    return _packed(document)


def _blank(title: str) -> Any:
    document: Any = docx.Document()
    properties, styles = document.core_properties, document.styles
    properties.title, properties.author, properties.comments = _clean(title)[:255], "", ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for name, after in (("Note", 14), ("Cell", 2)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.font.name, style.font.size = "Arial", Pt(8)
        style.paragraph_format.space_after = Pt(after)
        style.paragraph_format.space_before, style.paragraph_format.line_spacing = Pt(2), 1
    caption = styles["Caption"]
    caption.font.size, caption.font.color.rgb = Pt(10), RGBColor(0, 0, 0)
    caption.paragraph_format.keep_with_next, caption.paragraph_format.space_after = True, Pt(4)
    return document


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def _table(table: Table) -> str:
    """With a journal's three rules. python-docx takes a millisecond for each cell that it fills."""
    numeric, shown = table.numeric, [(-1, table.header), *table.shown]
    texts = [[_clean(words(cell)) for cell in row] for _, row in shown]
    widths = _widths(list(zip(*texts, strict=True)))

    def cell(k: int, j: int, text: str) -> str:
        rule = f"<w:tcBorders><w:bottom {_RULE}/></w:tcBorders>" * (k < 0)
        indent = '<w:ind w:left="200"/>' * (j == 0 and k in table.indented)
        side = '<w:jc w:val="right"/>' * numeric[j]
        return (
            f'<w:tc><w:tcPr><w:tcW w:w="{widths[j]}" w:type="dxa"/>{rule}</w:tcPr>'
            f'<w:p><w:pPr><w:pStyle w:val="Cell"/>{indent}{side}</w:pPr>'
            f"<w:r>{'<w:rPr><w:b/></w:rPr>' * (k < 0)}"
            f'<w:t xml:space="preserve">{escape(text)}</w:t></w:r></w:p></w:tc>'
        )

    rows = "".join(
        f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * (k < 0)}</w:trPr>"
        f"{''.join(cell(k, j, text) for j, text in enumerate(row))}</w:tr>"
        for (k, _), row in zip(shown, texts, strict=True)
    )
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblW w:w="5000" w:type="pct"/>'
        f"<w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/></w:tblBorders>"
        f'<w:tblCellMar><w:left w:w="{MARGIN}" w:type="dxa"/><w:right w:w="{MARGIN}" w:type="dxa"/>'
        "</w:tblCellMar></w:tblPr>"
        f"<w:tblGrid>{grid}</w:tblGrid>{rows}</w:tbl>"
    )


def _widths(columns: Sequence[Sequence[str]]) -> list[int]:
    """In twips. Each column first gets room for its longest word, so that no number is broken."""
    least, wanted = [], []
    for head, *cells in columns:
        longest = max((len(word) for text in (head, *cells) for word in text.split()), default=0)
        least.append(LETTER * min(longest, LONGEST_WORD) + 2 * MARGIN)
        wanted.append(
            LETTER * 4 + max(LETTER * min(max(map(len, cells)), 40) + 2 * MARGIN - least[-1], 0)
        )
    spare = max(1440 * WIDTH - sum(least), 0)
    widths = [own + spare * more / sum(wanted) for own, more in zip(least, wanted, strict=True)]
    return [round(1440 * WIDTH * width / sum(widths)) for width in widths]


def _packed(document: Any) -> bytes:
    """Without the time of day, so that every run gives the same bytes."""
    dated, packed = io.BytesIO(), io.BytesIO()
    document.save(dated)
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(packed, "w") as target:
        for name in source.namelist():
            method = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            target.writestr(zipfile.ZipInfo(name), source.read(name), method)
    return packed.getvalue()
