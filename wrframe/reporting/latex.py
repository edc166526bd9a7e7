"""A document as LaTeX with booktabs tables, and its figures as PDF files beside it."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wrframe.core.formats import printable
from wrframe.errors import few, warn
from wrframe.reporting import canvas
from wrframe.reporting.blocks import Block, Bullets, Document, FigureBlock, Listing, TableBlock
from wrframe.reporting.files import check_target

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{iftex}
\ifPDFTeX
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\newcommand{\stand}[2]{\DeclareUnicodeCharacter{#1}{#2}}
\else
%% Other engines drop a character that the font lacks, so each gets a stand-in for that case.
\newcommand{\stand}[2]{\catcode"#1=\active\begingroup\lccode`~="#1
  \lowercase{\endgroup\protected\def~}{\iffontchar\font"#1 \char"#1 \else#2\fi}}
\fi
%s\usepackage{array,booktabs,longtable,graphicx,float}
\usepackage[hidelinks]{hyperref}
\setlength{\LTcapwidth}{\linewidth}
\setlength{\LTpost}{0pt}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{3em}
\begin{document}"""
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After a table's line break, a bracket or a star would be read as its argument.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "\n": " ",
    "\ufffd": "?",
}
_SYMBOLS = {
    "\u2265": r"\geq",
    "\u2264": r"\leq",
    "\u2260": r"\neq",
    "\u2212": "-",
    "\u2248": r"\approx",
    "\u2192": r"\rightarrow",
    "\u221e": r"\infty",
}
_LETTERS = {
    "\u2122": r"\texttrademark{}",
    "\u2030": r"\textperthousand{}",
    "\u2022": r"\textbullet{}",
    "\u2020": r"\dag{}",
    "\u2021": r"\ddag{}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c\u0323", "`'^~=u.\"vd", strict=True)
) | {"\u0326": "textcommabelow"}
_CAPITALS_UNLIKE_LATIN = [
    "gamma",
    "delta",
    "theta",
    "lambda",
    "xi",
    "pi",
    "sigma",
    "upsilon",
    "phi",
    "psi",
    "omega",
]
# What pdfLaTeX sets by itself: most of the Latin letters, dashes and quotes.
_KNOWN = re.compile(
    "[\x00-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e\u2013\u2014\u2018\u2019\u201c\u201d\u2026\u20ac]"
)
_FIGURE_SIZE = r"width=\linewidth,height=0.85\textheight,keepaspectratio"

_LONGEST_FLOAT = 30  # lines; a longer table runs over pages
_LONGEST_WORD = 24


def escape(text: object) -> str:
    """Return text that LaTeX sets as it was typed, and may break within a very long word."""
    pieces = re.split(
        rf"(\S{{{_LONGEST_WORD}}})(?=\S)", unicodedata.normalize("NFC", printable(text))
    )
    escaped = [piece.translate(str.maketrans(_ESCAPES)) for piece in pieces]
    joined = "".join(
        piece + r"\allowbreak{}" if place % 2 else piece for place, piece in enumerate(escaped)
    )
    return re.sub(r"([-',])(?=\1)", r"\1{}", joined)  # no ligatures, such as a dash for two hyphens


def _as_math(character: str) -> str | None:
    greek = re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER (?!OMICRON)(\w+)", unicodedata.name(character, "")
    )
    if greek is None or ord(character) > ord("\u03c9"):
        return _SYMBOLS.get(character)
    name = greek[2].lower().replace("lamda", "lambda")
    if greek[1] == "SMALL":
        return f"\\{name}"
    return f"\\{name.title()}" if name in _CAPITALS_UNLIKE_LATIN else None


def _stand_in(character: str) -> str | None:
    """Spell a character in commands that every engine has."""
    if math := _as_math(character):
        return f"\\ensuremath{{{math}}}"
    if character in _LETTERS:
        return f"\\textnormal{{{_LETTERS[character]}}}"  # the typewriter font may lack it
    form, base = unicodedata.decomposition(character), unicodedata.normalize("NFKD", character)
    for tag, command in (("<sub>", "textsubscript"), ("<super>", "textsuperscript")):
        if form.startswith(tag) and (plain := base.replace("\u2212", "-")).isascii():
            return f"\\{command}{{{escape(plain)}}}"
    if base[0].isascii() and all(mark.isascii() or mark in _ACCENTS for mark in base):
        letters = escape("".join(filter(str.isascii, base)))
        return functools.reduce(
            lambda text, mark: f"\\{_ACCENTS[mark]}{{{text}}}", filter(_ACCENTS.get, base), letters
        )
    return None


def _declarations(body: str) -> str:
    """Tell LaTeX what to set for each character that its usual fonts may lack."""
    lines, lacking = [], []
    for character in sorted(set(_KNOWN.sub("", body))):
        code = f"{ord(character):04X}"
        if (shown := _stand_in(character)) is None:
            lacking.append(character)
            shown = f"{{[}}U+{code}{{]}}"
        lines.append(f"\\stand{{{code}}}{{{shown}}}\n")
    if lacking:
        warn(
            f"pdfLaTeX has no {few(lacking)}, and prints the code instead. Compile with XeLaTeX or "
            f"LuaLaTeX, and a font that has them."
        )
    return "".join(lines)


def _notes(block: TableBlock | FigureBlock) -> list[str]:
    return [rf"\par\smallskip{{\footnotesize {escape(note)}\par}}" for note in block.notes]


def _table(block: TableBlock) -> list[str]:
    sides = (r"\raggedright" if column.is_words else r"\raggedleft" for column in block.columns)
    columns = "".join(
        rf">{{{side}\arraybackslash}}p{{\dimexpr {share:.3f}\linewidth-2\tabcolsep}}"
        for side, share in zip(sides, (0.995 * width for width in block.widths), strict=True)
    )
    head, *rows = (
        " & ".join(map(escape, row)) + r" \\"
        for row in [[c.heading for c in block.columns], *block.rows]
    )
    caption = rf"\caption{{{escape(block.caption)}}}"
    style = (r"\footnotesize" if block.is_wide else r"\small") + r"\setlength{\tabcolsep}{3pt}"
    notes = _notes(block)
    ruled = [r"\toprule", head, r"\midrule"]
    if block.n_lines <= _LONGEST_FLOAT:
        tabular = [
            rf"\begin{{tabular}}{{{columns}}}",
            *ruled,
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return [
            r"\begin{table}[H]",
            caption,
            r"\smallskip" + style,
            *tabular,
            *notes,
            r"\end{table}",
        ]
    top = ["{" + style, rf"\begin{{longtable}}{{{columns}}}", rf"{caption} \\", *ruled]
    bottom = [r"\bottomrule", r"\end{longtable}}", *notes]
    return [*top, r"\endfirsthead", *ruled, r"\endhead", *rows, *bottom]


def _check_figure(figure: Path, target: Path) -> None:
    """Refuse to replace a file that no report wrote."""
    is_ours = False
    with suppress(OSError):
        contents = figure.read_bytes()
        # The figures of release 0.2 have no mark, and are known by the report that includes them.
        is_ours = canvas.CREATOR.encode() in contents or (
            b"Matplotlib" in contents and figure.name.encode() in target.read_bytes()
        )
    check_target(figure, replaces=(".pdf",) if is_ours else ())


def latex_files(document: Document, target: Path) -> dict[Path, bytes]:
    """Return the figures' files, and the LaTeX file that includes them."""
    files: dict[Path, bytes] = {}
    stem = re.sub(r"[^A-Za-z0-9_-]", lambda unsafe: f"-{ord(unsafe[0]):x}-", target.stem)

    def lines_of(block: Block) -> list[str]:
        match block:
            case TableBlock():
                return _table(block)
            case FigureBlock():
                name = f"{stem}-figure-{document.number(block)}.pdf"
                _check_figure(target.with_name(name), target)
                files[target.with_name(name)] = canvas.render(block.draw, "pdf")
                picture = rf"\centerline{{\includegraphics[{_FIGURE_SIZE}]{{{name}}}}}"
                return [
                    r"\begin{figure}[H]",
                    picture,
                    rf"\caption{{{escape(block.caption)}}}",
                    *_notes(block),
                    r"\end{figure}",
                ]
            case Bullets():
                return [
                    r"\begin{itemize}\raggedright",
                    *(rf"\item {escape(item)}" for item in block.items),
                    r"\end{itemize}",
                ]
            case Listing():
                lines = (rf"\mbox{{}}{escape(line)}\par" for line in block.text.splitlines())
                return [
                    r"{\ttfamily\footnotesize\raggedright\setlength{\parskip}{0pt}",
                    *lines,
                    "}",
                ]
        return [escape(block)]

    def set_out(blocks: Sequence[Block]) -> list[str]:
        return [line for block in blocks for line in [*lines_of(block), ""]]

    lines = [rf"{{\Large\bfseries {escape(document.title)}\par}}", "", *set_out(document.opening)]
    # On a new page, the sections stay put when the second run fills in the contents.
    lines.append(r"{\setlength{\parskip}{-0.6em}\tableofcontents}\clearpage")
    for heading, blocks in document.sections.items():
        lines += ["", rf"\section{{{escape(heading)}}}", *set_out(blocks)]
    body = "\n".join([*lines, r"\end{document}", ""])
    return files | {target: f"{_PREAMBLE % _declarations(body)}\n{body}".encode()}
