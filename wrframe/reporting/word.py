"""A document as a Word file, with real headings, captions and tables."""

from __future__ import annotations

import datetime
import io
from pathlib import Path
from typing import Any

from wrframe.core.formats import printable
from wrframe.reporting import canvas
from wrframe.reporting.blocks import Block, Bullets, Document, FigureBlock, Listing, TableBlock

_TEXT_WIDTH_CM = 17
_TALLEST_FIGURE_CM = 21
_LONGEST_UNBROKEN_TABLE = 25
_CELL_MARGIN = 45  # in twentieths of a point
_WORD_2013 = "15"  # the latest compatibility mode


def _element(parent: Any, tag: str, **attributes: object) -> Any:
    """Append an element of Word's markup, for what python-docx has no call."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(
        f"w:{tag}", {qn(f"w:{key}"): str(value) for key, value in attributes.items()}
    )
    parent.append(element)
    return element


def _open_field(paragraph: Any, instruction: str) -> None:
    """Start a field, such as a caption's number, which Word keeps up to date."""
    _element(paragraph.add_run()._r, "fldChar", fldCharType="begin")
    _element(paragraph.add_run()._r, "instrText").text = instruction
    _element(paragraph.add_run()._r, "fldChar", fldCharType="separate")


def _close_field(paragraph: Any) -> None:
    _element(paragraph.add_run()._r, "fldChar", fldCharType="end")


def _use_current_mode(settings: Any) -> None:
    """Leave the template's compatibility mode, and have Word compute the fields on opening."""
    from docx.oxml.ns import qn

    compatibility = settings.find(qn("w:compat"))
    for setting in compatibility:
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), _WORD_2013)
    compatibility.addprevious(_element(settings, "updateFields", val="true"))


class _Writer:
    def __init__(self, document: Document) -> None:
        import docx
        from docx.enum.style import WD_STYLE_TYPE
        from docx.enum.text import WD_TAB_ALIGNMENT, WD_TAB_LEADER
        from docx.shared import Cm, Pt, RGBColor

        self._document = document
        self.file = docx.Document()
        page = self.file.sections[0]
        styles = self.file.styles
        page.page_width, page.page_height = Cm(21), Cm(29.7)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
        styles["Normal"].font.name = "Calibri"
        styles["Normal"].font.size = Pt(10.5)
        styles["Title"].font.size = Pt(18)
        for name in ("Title", "Heading 1", "Caption"):
            styles[name].font.color.rgb = RGBColor(0x22, 0x22, 0x22)
        for name, size, font in (
            ("Table Text", 8.5, None),
            ("Table Note", 8, None),
            ("Contents", 10, None),
            ("Listing", 8, "Courier New"),
        ):
            style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            style.base_style = styles["Normal"]
            style.font.size = Pt(size)
            style.font.name = font
            style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
        styles["Contents"].paragraph_format.tab_stops.add_tab_stop(
            Cm(_TEXT_WIDTH_CM), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS
        )
        styles["Caption"].paragraph_format.space_before = Pt(10)
        properties = self.file.core_properties
        properties.title = printable(document.title)[:255]
        properties.author = ""
        properties.comments = ""
        properties.last_modified_by = ""
        properties.created = properties.modified = datetime.datetime.now(datetime.UTC)
        _use_current_mode(self.file.settings.element)
        footer = page.footer.paragraphs[0]
        _open_field(footer, "PAGE")
        _close_field(footer)

    def paragraph(self, text: object, style: str | None = None) -> Any:
        return self.file.add_paragraph(printable(text), style)

    def _caption(self, noun: str, block: TableBlock | FigureBlock) -> Any:
        paragraph = self.paragraph(f"{noun} ", "Caption")
        _open_field(paragraph, f"SEQ {noun} \\* ARABIC")
        paragraph.add_run(str(self._document.number(block)))
        _close_field(paragraph)
        paragraph.add_run(printable(f". {block.caption}"))
        return paragraph

    def _table(self, block: TableBlock) -> None:
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.oxml.ns import qn
        from docx.shared import Cm, Pt

        self._caption("Table", block).paragraph_format.keep_with_next = True
        lines = [tuple(column.heading for column in block.columns), *block.rows]
        table = self.file.add_table(0, len(block.columns))
        style = self.file.styles["Table Text"]
        table.autofit = False
        margins = _element(table._tbl.tblPr, "tblCellMar")
        table._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)  # where the schema has them
        for side in ("left", "right"):
            _element(margins, side, w=_CELL_MARGIN, type="dxa")
        for column, share in zip(table.columns, block.widths, strict=True):
            column.width = Cm(share * _TEXT_WIDTH_CM)
        is_words = [column.is_words for column in block.columns]
        size = None if block.scale == 1 else Pt(max(int(17 * block.scale) / 2, 5))
        is_short = block.n_lines <= _LONGEST_UNBROKEN_TABLE
        for number, line in enumerate(lines):
            row = table.add_row()
            is_last = number == len(lines) - 1
            stays_with_next = is_short and (not is_last or bool(block.notes))
            if number == 0:
                _element(row._tr.get_or_add_trPr(), "tblHeader")
            for place, (cell, value, flush_left) in enumerate(
                zip(row.cells, line, is_words, strict=True)
            ):
                paragraph = cell.paragraphs[0]
                paragraph.style = style
                paragraph.alignment = None if flush_left else WD_ALIGN_PARAGRAPH.RIGHT
                paragraph.paragraph_format.keep_with_next = stays_with_next
                if flush_left and place:  # to stand clear of the numbers on its left
                    paragraph.paragraph_format.left_indent = Cm(0.25)
                run = paragraph.add_run(printable(value).replace("(n = ", "(n\u00a0=\u00a0"))
                run.bold = number == 0 or None
                run.font.size = size
                if number == 0 or is_last:
                    borders = _element(cell._tc.get_or_add_tcPr(), "tcBorders")
                    for side in ("top", "bottom") if number == 0 else ("bottom",):
                        _element(borders, side, val="single", sz=6)
        for note in block.notes:
            self.paragraph(note, "Table Note")

    def _figure(self, block: FigureBlock) -> None:
        from docx.shared import Cm, Emu

        paragraph = self.file.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_before = Cm(0.4)
        picture = paragraph.add_run().add_picture(io.BytesIO(canvas.render(block.draw, "png")))
        scale = min(Cm(_TEXT_WIDTH_CM) / picture.width, Cm(_TALLEST_FIGURE_CM) / picture.height)
        picture.width = Emu(round(picture.width * scale))
        picture.height = Emu(round(picture.height * scale))
        picture._inline.docPr.set("descr", printable(block.description))
        self._caption("Figure", block)
        for note in block.notes:
            self.paragraph(note, "Table Note")

    def block(self, block: Block) -> None:
        match block:
            case TableBlock():
                self._table(block)
            case FigureBlock():
                self._figure(block)
            case Bullets():
                for item in block.items:
                    self.paragraph(item, "Table Note" if block.is_small else "List Bullet")
            case Listing():
                self.paragraph(block.text.rstrip(), "Listing")
            case _:
                self.paragraph(block)

    def contents(self) -> None:
        """List the headings with their pages.

        Word and LibreOffice both compute a page reference on opening, unless it stands in a TOC
        field.
        """
        self.paragraph("Contents", "TOC Heading")
        for number, heading in enumerate(self._document.sections):
            paragraph = self.paragraph("", "Contents")
            _element(paragraph._p, "hyperlink", anchor=f"section{number}").append(
                paragraph.add_run(heading)._r
            )
            paragraph.add_run("\t")
            _open_field(paragraph, f"PAGEREF section{number} \\h")
            paragraph.add_run(" ")
            _close_field(paragraph)

    def heading(self, number: int, text: str) -> None:
        paragraph = self.paragraph(text, "Heading 1")
        _element(paragraph._p, "bookmarkStart", id=number, name=f"section{number}")
        _element(paragraph._p, "bookmarkEnd", id=number)


def word_files(document: Document, target: Path) -> dict[Path, bytes]:
    """Return the Word file."""
    writer = _Writer(document)
    contents = io.BytesIO()
    writer.paragraph(document.title, "Title")
    for block in document.opening:
        writer.block(block)
    writer.contents()
    for number, (heading, blocks) in enumerate(document.sections.items()):
        writer.heading(number, heading)
        for block in blocks:
            writer.block(block)
    writer.file.save(contents)
    return {target: contents.getvalue()}
