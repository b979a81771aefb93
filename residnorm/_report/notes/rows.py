"""Notes on rows name the few that are behind a finding."""

import math

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._report.formatting import label_text, pvalue_phrase

_FEW_GROUPS = 12


def outlying(diagnosis: Diagnosis) -> list[str]:
    if (rows := diagnosis.outlying) is None:
        return []
    names = ", ".join(map(label_text, rows.labels.tolist()))
    lead = counted(len(rows.labels), "outlying row")
    cause, them = ("causes", "it") if len(rows.labels) == 1 else ("cause", "them")
    if rows.dominant:
        return [
            f"{lead} holds {rows.dominant:.0%} of the sum of squares: {names}. Check it first, "
            "though normality is rejected without it too."
        ]
    if rows.perfect:
        return [f"{lead} alone {cause} the rejection: {names}. The others are fitted perfectly."]
    if math.isnan(rows.pvalue):
        return [f"{lead} may be all that is wrong with the shape: {names}. Refit to be sure."]
    return [
        f"{lead} alone {cause} the rejection: {names}. Without {them}, there is no evidence "
        f"against normality ({pvalue_phrase(rows.pvalue)})."
    ]


def left_out(diagnosis: Diagnosis) -> list[str]:
    if (column := diagnosis.left_out) is None:
        return []
    name, cluster = label_text(column.name), f"pass cluster={column.name!r}"
    if diagnosis.fit.kind.is_about_shape and diagnosis.fitted.projection.is_plain:
        return [
            f"The column {name} holds {column.share:.0%} of the variance, so these values mix its "
            f"{column.levels:,} groups. To test within them, use multisample(by={column.name!r})."
        ]
    add = "add it as a factor"
    first, second = (add, cluster) if column.levels <= _FEW_GROUPS else (cluster, add)
    return [
        f"The column {name} is not in the model, but its {column.levels:,} groups hold "
        f"{column.share:.0%} of the residual variance. Unless it is a consequence of the "
        f"response, {first}, or {second}."
    ]
