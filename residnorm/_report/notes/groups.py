"""Notes on a multisample say which groups depart, and what its verdict cannot show."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.groups.diagnosis import GroupsDiagnosis
from residnorm._report.formatting import label_text, listed, pvalue_phrase

_GROUPS_NAMED, _LONGEST_NAMES = 4, 50
# Ties on a grid can give a p-value of exactly one, which has no normal score.
_LARGEST_PVALUE = 0.999


def notes(diagnosis: Diagnosis) -> list[str]:
    if not isinstance(diagnosis, GroupsDiagnosis):
        return []
    return [*_constant(diagnosis), *_hidden(diagnosis), *_choices(diagnosis)]


def _named(diagnosis: GroupsDiagnosis, labels: "pd.Index[Any]") -> str:
    """Such as "groups 5 and 9 of Month"."""
    names = [label_text(label) for label in labels[:_GROUPS_NAMED].tolist()]
    while len(names) > 1 and len("".join(names)) > _LONGEST_NAMES:
        names.pop()
    if more := len(labels) - len(names):
        names.append(f"{more:,} more")
    factor = diagnosis.data.groups.sampled.factor.name
    of = "" if factor == "group" else f" of {label_text(factor)}"
    return f"{'groups' if names[1:] else 'group'} {listed(names)}{of}"


def departing(diagnosis: Diagnosis) -> list[str]:
    """Whether the departure lies in some groups, or is shared."""
    if not isinstance(diagnosis, GroupsDiagnosis):
        return []
    table, alpha = diagnosis.each.dropna(subset="pvalue"), diagnosis.settings.alpha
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
    return [f"G{_named(diagnosis, labels)[1:]} {verb}{others}; see .groups."]


def _constant(diagnosis: GroupsDiagnosis) -> list[str]:
    if diagnosis.constant_finding is None:
        return []
    named = _named(diagnosis, diagnosis.constant_groups[0])
    return [f"The values are constant in {named}, which a common variance cannot explain."]


def _hidden(diagnosis: GroupsDiagnosis) -> list[str]:
    if diagnosis.with_common_variance is None:
        return []
    common = diagnosis.with_common_variance
    if common.obstacle:
        return []
    size = round(float(np.median(diagnosis.data.groups.grouping.sizes)))
    pvalue = pvalue_phrase(common.pvalue, common.is_bound)
    if common.pvalue <= diagnosis.settings.alpha:
        shown = f"rejects normality ({pvalue}: {common.shape}), as unequal variances also would"
    else:
        shown = f"does not reject ({pvalue})"
    return [f"Groups of {size} with their own variances hide heavy tails. equal_var=True {shown}."]


def _choices(diagnosis: GroupsDiagnosis) -> list[str]:
    if (choices := diagnosis.sarkadi_choices) is None:
        return []
    rejecting, tried = choices
    return [
        f"Sarkadi's test gives up values of each group at random: {rejecting / tried:.0%} of "
        f"{counted(tried, 'such choice')} reject normality. approach='pooled' gives up none."
    ]
