"""Numbers and labels are written here as a report shows them."""

import math
from collections.abc import Sequence

import pandas as pd

# In characters. A longer label would crowd out the rest of its line.
_LONGEST_LABEL = 40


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
    return "" if math.isnan(value) else f"{value:.4g}"


def label_text(label: object) -> str:
    if isinstance(label, tuple):
        return "(" + ", ".join(map(label_text, label)) + ")"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        label = label.date()
    text = " ".join(str(label).split())
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
