"""The report as text for a terminal, and as HTML for a notebook."""

import html
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

MARGIN = 10  # the width of the names of the lines
NO_MATH = "tex2jax_ignore mathjax_ignore"  # these classes ask MathJax to leave a label with $ as it is
Row = dict[str, list[str]]  # the lines of each cell, by the heading of its column


class Line(NamedTuple):
    name: str
    text: str


class Report(str):
    """Text that shows as it is at the prompt, and as a table in a notebook."""

    _html: str

    @classmethod
    def of(cls, warnings: list[Line], above: list[Line], rows: list[Row], below: list[Line]) -> "Report":
        """A column is left out if all its cells are empty."""
        headings = [name for name in rows[0] if any(any(row[name]) for row in rows)]
        cells = [[[name] for name in headings], *([row[name] for name in headings] for row in rows)]
        parts = [_text_lines(warnings), _text_lines(above), _text_table(cells), _text_lines(below)]
        report = cls("\n\n".join(part for part in parts if part))
        parts = [_html_lines(warnings), _html_lines(above), _html_table(cells), _html_lines(below)]
        report._html = f'<div class="{NO_MATH}">{"".join(parts)}</div>'
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._html


def _printable(text: str) -> str:
    """A user's label may hold a line break, or a code that steers the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _text_lines(lines: list[Line]) -> str:
    return "\n".join(f"{name:{MARGIN}} {_printable(text)}" for name, text in lines)


def _text_table(cells: Sequence[Sequence[list[str]]]) -> str:
    lines = [line for row in cells for line in zip_longest(*row, fillvalue="")]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(_printable("  ".join(map(str.ljust, line, widths))).rstrip() for line in lines)


def _html_lines(lines: list[Line]) -> str:
    name_style = f"display: inline-block; width: {MARGIN + 2}ch; text-indent: 0"
    line_style = f"padding-left: {MARGIN + 2}ch; text-indent: -{MARGIN + 2}ch"
    return "".join(
        f'<div style="{line_style}"><b style="{name_style}">{name}</b>{html.escape(text)}</div>'
        for name, text in lines
    )


def _html_table(cells: Sequence[Sequence[list[str]]]) -> str:
    headings, *rows = cells
    head, body = _html_row(headings, "th"), "".join(_html_row(row, "td") for row in rows)
    return f'<table style="margin: 1em 0"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(row: Sequence[list[str]], tag: str) -> str:
    style = "text-align: left; vertical-align: top; white-space: nowrap"
    texts = ("<br>".join(map(html.escape, lines)) for lines in row)
    return "<tr>" + "".join(f'<{tag} style="{style}">{text}</{tag}>' for text in texts) + "</tr>"
