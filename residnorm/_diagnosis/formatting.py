"""Numbers and labels are written here as a report shows them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

# In characters. A longer label would crowd out the rest of its line.
_LONGEST_LABEL = 40
# More would not fit a headline.
_MOST_ROWS_LISTED = 6


def pvalue_text(pvalue: float, is_bound: bool = False) -> str:
    if math.isnan(pvalue):
        return ""
    if pvalue < 1e-15:
        return "<1e-15"
    digits = (
        f"{pvalue:.3f}"
        if pvalue >= 0.01
        else f"{pvalue:.4f}"
        if pvalue >= 1e-3
        else f"{pvalue:.1e}"
    )
    return ("<" if is_bound else "") + digits


def pvalue_phrase(pvalue: float, is_bound: bool = False) -> str:
    text = pvalue_text(pvalue, is_bound)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def number_text(value: float) -> str:
    return "" if math.isnan(value) else "off the scale" if math.isinf(value) else f"{value:.4g}"


def figure(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "none"
    return (
        f"{value:,.0f}" if 10 ** (digits - 1) - 0.5 <= abs(value) < 1e6 else f"{value:#.{digits}g}"
    )


def figures_for(value: float, half_width: float) -> Callable[[float], str]:
    """A formatter with the digits to tell an interval's limits apart, however narrow it is."""
    if not 0 < half_width < abs(value) / 50:
        return figure
    digits = min(2 + math.floor(math.log10(abs(value)) - math.log10(half_width) + 0.3), 15)
    return lambda limit: figure(limit, digits)


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with three digits or as many more as show their difference."""
    show = figures_for(first, abs(first / 2 - second / 2))
    return show(first), show(second)


def label_text(label: object, most: int = _LONGEST_LABEL) -> str:
    if isinstance(label, tuple):
        return "(" + ", ".join(map(label_text, label)) + ")"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        label = label.date()
    return shortened(" ".join(str(label).split()), most)


def shortened(text: str, most: int) -> str:
    """The text with its middle cut out, since the dummies of one factor differ at their ends."""
    head = (most - 1) // 2
    return text if len(text) <= most else f"{text[:head]}…{text[head + 1 - most :]}"


def listed(items: Sequence[str], joint: str = "and") -> str:
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalized(text: str) -> str:
    """The text with a capital first letter. The others keep their case, as labels must."""
    return text[:1].upper() + text[1:]


def rows_text(labels: "pd.Index[Any]") -> str:
    """Some rows in words, such as "rows 3, 5 and 8". Of many, it lists the first, the worst."""
    shown = labels[:_MOST_ROWS_LISTED]
    if pd.api.types.is_integer_dtype(shown):
        shown = shown.sort_values()
    names = [label_text(label) for label in shown.tolist()]
    if more := len(labels) - len(names):
        names.append(f"{more:,} more")
    return f"rows {listed(names)}" if names[1:] else f"row {names[0]}"
