"""The outline of a report is set here, as plain text or as HTML."""

import html
import itertools
import re
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass

WIDTH = 88


@dataclass(frozen=True)
class Table:
    """A table sets its `numeric` columns flush right, and makes its `marked` rows stand out."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: range
    marked: Collection[int] = ()


@dataclass(frozen=True)
class Section:
    """A section has a heading, perhaps a table, and then a paragraph."""

    heading: str
    text: str
    table: Table | None = None


@dataclass(frozen=True, kw_only=True)
class Outline:
    """This is what a report says, before it is set as text or as HTML."""

    headline: str
    alarming: bool
    tables: Sequence[Table]
    #: A line under the tables, on what was not checked.
    unchecked: str
    sections: Sequence[Section]
    notes: Sequence[str]
    #: On the data and their b2. As text they share the last line, if they fit.
    facts: Sequence[str]
    tests: Table | None


def as_text(outline: Outline) -> str:
    parts = [_wrapped("", outline.headline), *map(_table_text, outline.tables)]
    if outline.unchecked:
        parts[-1] += "\n" + _wrapped("  ", outline.unchecked)
    for section in outline.sections:
        lines = [_wrapped("", section.heading)]
        lines += [_table_text(section.table)] if section.table else []
        lines += [_wrapped("  ", section.text)] if section.text else []
        parts.append("\n".join(lines))
    notes = [_wrapped("  - ", note) for note in outline.notes]
    together = "; ".join(outline.facts)
    facts = [together] if len(together) <= WIDTH - 2 else outline.facts
    parts.append("\n".join([*notes, *(_wrapped("  ", fact) for fact in facts)]))
    if outline.tests is not None:
        parts.append(_table_text(outline.tests))
    return "\n\n".join(parts)


def _lines(text: str, width: int) -> list[str]:
    """Lines break at spaces, but not within a phrase such as p = 0.04."""
    tied = re.sub(r" ([=<±]) ", "\0\\1\0", text)
    lines = textwrap.wrap(tied, width, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines] or [""]


def _wrapped(lead: str, text: str) -> str:
    return lead + ("\n" + " " * len(lead)).join(_lines(text, WIDTH - len(lead)))


def _table_text(table: Table) -> str:
    """The widest columns wrap, if the table would not fit."""
    rows = [table.header, *table.rows]
    widths = [max(1, *map(len, column)) for column in zip(*rows, strict=True)]
    while sum(widths) + 2 * len(widths) > WIDTH:
        widths[widths.index(max(widths))] -= 1
    lines = [table.title] if table.title else []
    for number, row in enumerate(rows, start=-1):
        lead = "* " if number in table.marked else "  "
        for cells in itertools.zip_longest(*map(_lines, row, widths), fillvalue=""):
            padded = (
                cell.rjust(widths[place]) if place in table.numeric else cell.ljust(widths[place])
                for place, cell in enumerate(cells)
            )
            lines.append((lead + "  ".join(padded)).rstrip())
            lead = "  "
    return "\n".join(lines)


# Text takes the page's colour and the rest is translucent, so that any theme stays legible.
_RULE = "1px solid rgba(128,128,128,.45)"
_ACCENTS = {True: "213,94,0", False: "0,114,178"}
_SMALL_NUMBER = r"(p (=|&lt;) )?\b\d[\d.]*e-\d+"
_LIST = "margin:0;padding-left:1.3em"
_HEADING = "font-weight:600;margin:1em 0 .3em"


def as_html(outline: Outline) -> str:
    accent = _ACCENTS[outline.alarming]
    parts = [
        f'<div style="border-left:4px solid rgb({accent});background:rgba({accent},.14);'
        f'padding:.6em .9em;margin-bottom:.7em;font-weight:600">'
        f"{_escaped(outline.headline)}</div>",
        *(f'<div style="margin:.5em 0">{_table_html(table)}</div>' for table in outline.tables),
    ]
    if outline.unchecked:
        parts.append(f'<div style="opacity:.65">{_escaped(outline.unchecked)}</div>')
    for section in outline.sections:
        table = _table_html(section.table) if section.table else ""
        parts.append(f'<div style="{_HEADING}">{_escaped(section.heading)}</div>{table}')
        parts.append(f"<div>{_escaped(section.text)}</div>")
    if outline.notes:
        items = "".join(f"<li>{_escaped(note)}</li>" for note in outline.notes)
        parts.append(f'<div style="{_HEADING}">Notes</div><ul style="{_LIST}">{items}</ul>')
    facts = _escaped("; ".join(outline.facts))
    parts.append(f'<div style="margin:1em 0 .5em;opacity:.8;font-size:.92em">{facts}</div>')
    if outline.tests is not None:
        title = f'<summary style="cursor:pointer">{html.escape(outline.tests.title)}</summary>'
        parts.append(f"<details>{title}{_table_html(outline.tests)}</details>")
    # The classes stop notebooks from reading dollar signs in labels as mathematics.
    style = (
        "max-width:52em;line-height:1.45;font-variant-numeric:tabular-nums;overflow-wrap:break-word"
    )
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{"".join(parts)}</div>'


def _escaped(text: str) -> str:
    """A browser would break a number such as 1.8e-10 at its hyphen."""
    return re.sub(
        _SMALL_NUMBER, r'<span style="white-space:nowrap">\g<0></span>', html.escape(text)
    )


def _cell(tag: str, text: str, right: bool = False, style: str = "") -> str:
    align = "right;white-space:nowrap" if right else "left"
    style = f"padding:.15em 1.2em .15em 0;text-align:{align};vertical-align:top;{style}"
    return f'<{tag} style="{style}">{html.escape(text)}</{tag}>'


def _rows_html(rows: Sequence[str]) -> str:
    body = "".join(f'<tr style="background:none">{row}</tr>' for row in rows)
    style = "border-collapse:collapse;margin:0;color:inherit;font-size:inherit;table-layout:auto"
    return f'<div style="overflow-x:auto"><table style="{style}">{body}</table></div>'


def _table_html(table: Table) -> str:
    def row(tag: str, cells: Sequence[str], style: str) -> str:
        return "".join(
            _cell(tag, c, place in table.numeric, style) for place, c in enumerate(cells)
        )

    def emphasis(number: int, cells: Sequence[str]) -> str:
        """A row with no numbers was not tested, and recedes."""
        if number in table.marked:
            return "font-weight:600"
        return "" if any(cells[place] for place in table.numeric) else "opacity:.65"

    rows = [row("td", cells, emphasis(number, cells)) for number, cells in enumerate(table.rows)]
    return _rows_html([row("th", table.header, f"border-bottom:{_RULE}"), *rows])
