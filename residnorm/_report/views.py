"""One outline of a report, set as plain text or as HTML."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

_WIDTH = 88


@dataclass(frozen=True)
class Grid:
    """A titled table of text. `numeric` columns are set flush right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: range


@dataclass(frozen=True)
class Outline:
    verdict: str
    rejected: bool
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str]
    grids: Sequence[Grid]


def as_text(outline: Outline) -> str:
    def wrapped(lead: str, text: str) -> str:
        return textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead))

    parts = [
        wrapped("", outline.verdict),
        "\n".join(wrapped(f"  {name:<10}", text) for name, text in outline.facts),
    ]
    if outline.notes:
        parts.append("\n".join(["Notes", *(wrapped("  - ", note) for note in outline.notes)]))
    for grid in outline.grids:
        rows = [grid.header, *grid.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.rjust(widths[place]) if place in grid.numeric else cell.ljust(widths[place])
                for place, cell in enumerate(row)
            )
            for row in rows
        ]
        parts.append("\n".join([grid.title, *(f"  {line}".rstrip() for line in lines)]))
    return "\n\n".join(parts)


# Text takes the page's colour and the rest is translucent, so that any theme stays legible.
_RULE = "1px solid rgba(128,128,128,.45)"
_ACCENTS = {True: "213,94,0", False: "0,114,178"}
_HEADING = "font-weight:600;margin:1em 0 .3em"


def as_html(outline: Outline) -> str:
    def cell(tag: str, text: str, right: bool = False, style: str = "") -> str:
        align = "right;white-space:nowrap" if right else "left"
        style = f"padding:.15em 1.2em .15em 0;text-align:{align};vertical-align:top;{style}"
        return f'<{tag} style="{style}">{html.escape(text)}</{tag}>'

    def table(rows: Sequence[str]) -> str:
        body = "".join(f'<tr style="background:none">{row}</tr>' for row in rows)
        style = (
            "border-collapse:collapse;margin:0;color:inherit;font-size:inherit;table-layout:auto"
        )
        return f'<div style="overflow-x:auto"><table style="{style}">{body}</table></div>'

    accent = _ACCENTS[outline.rejected]
    parts = [
        f'<div style="border-left:4px solid rgb({accent});background:rgba({accent},.14);'
        f'padding:.6em .9em;margin-bottom:.7em;font-weight:600">'
        f"{html.escape(outline.verdict)}</div>",
        table([cell("th", name) + cell("td", text) for name, text in outline.facts]),
    ]
    if outline.notes:
        items = "".join(f"<li>{html.escape(note)}</li>" for note in outline.notes)
        parts.append(f'<div style="{_HEADING}">Notes</div><ul style="margin:0">{items}</ul>')
    for grid in outline.grids:
        header = [
            cell("th", h, i in grid.numeric, f"border-bottom:{_RULE}")
            for i, h in enumerate(grid.header)
        ]
        rows = [
            "".join(cell("td", c, i in grid.numeric) for i, c in enumerate(row))
            for row in grid.rows
        ]
        parts.append(f'<div style="{_HEADING}">{html.escape(grid.title)}</div>')
        parts.append(table(["".join(header), *rows]))
    # The classes stop notebooks from reading dollar signs in labels as mathematics.
    style = "max-width:52em;line-height:1.45;font-variant-numeric:tabular-nums"
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{"".join(parts)}</div>'
