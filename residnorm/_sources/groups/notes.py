"""This says which groups of a multisample depart from normality."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._diagnosis.formatting import capitalized, label_text, listed

_GROUPS_NAMED, _LONGEST_NAMES = 4, 50
# Ties on a grid can give a p-value of exactly one, which has no normal score.
_LARGEST_PVALUE = 0.999


def groups_text(factor: str, labels: "pd.Index[Any]") -> str:
    """Some groups in words, such as "groups 5 and 9 of Month"."""
    names = [label_text(label) for label in labels[:_GROUPS_NAMED].tolist()]
    while len(names) > 1 and len("".join(names)) > _LONGEST_NAMES:
        names.pop()
    if more := len(labels) - len(names):
        names.append(f"{more:,} more")
    of = "" if factor == "group" else f" of {label_text(factor)}"
    return f"{'groups' if names[1:] else 'group'} {listed(names)}{of}"


def departing(each: pd.DataFrame, factor: str, alpha: float) -> list[str]:
    """A note on whether the departure lies in some groups, or is shared."""
    table = each.dropna(subset="pvalue")
    is_alone = table["pvalue_adjusted"] <= alpha
    if not is_alone.any():
        return ["No group departs on its own; see .groups."] if len(table) > 1 else []
    alone = table[is_alone]
    labels = (alone if len(alone) <= _GROUPS_NAMED else alone.sort_values("pvalue")).index
    verb = "departs on its own" if len(labels) == 1 else "depart on their own"
    # Wilk and Shapiro's joint test, of the groups that are left.
    scores = scipy.special.ndtri(np.minimum(table["pvalue"][~is_alone], _LARGEST_PVALUE))
    is_shared = (
        len(scores) > 1 and scipy.special.ndtr(scores.sum() / math.sqrt(len(scores))) <= alpha
    )
    others = ", and the others do together" if is_shared else ""
    return [capitalized(f"{groups_text(factor, labels)} {verb}{others}; see .groups.")]
