"""These notes name the few rows, or the column, that may lie behind a finding."""

import math

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._report.formatting import label_text, pvalue_phrase
from residnorm._report.plain_names import move_text, rows_text

# Up to this many groups are better added as terms than treated as clusters.
_FEW_GROUPS = 12


def outlying(diagnosis: Diagnosis) -> list[str]:
    """Only what the headline does not say: how much rests on the rows, if that is known."""
    if (rows := diagnosis.outlying) is None or diagnosis.apart:
        return []
    lead = "R" + rows_text(rows.labels)[1:]
    cause, them = ("causes", "it") if len(rows.labels) == 1 else ("cause", "them")
    if rows.dominant:
        return [
            f"{lead} holds {rows.dominant:.0%} of the sum of squares. Check it first, though "
            "normality is rejected without it too."
        ]
    if rows.perfect:
        return [f"{lead} alone {cause} the rejection. The others are fitted perfectly."]
    if math.isnan(rows.pvalue):
        return []
    return [
        f"{lead} alone {cause} the rejection. Without {them}, there is no evidence against "
        f"normality ({pvalue_phrase(rows.pvalue)})."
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
    # Rows that are apart would decide the new estimate too.
    moved = None if diagnosis.apart else column.moved
    effect = f"; with it, {move_text(diagnosis, moved)}" if moved else ""
    return [
        f"The column {name} is not in the model, but its {column.levels:,} groups hold "
        f"{column.share:.0%} of the residual variance{effect}. Unless it is a consequence of the "
        f"response, {first}, or {second}."
    ]
