"""Notes say what was left out or assumed, and what the table of checks has no room for."""

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._report.notes import dependence, groups, mixed, model, values


def notes_on(diagnosis: Diagnosis) -> list[str]:
    remarks = (
        model.influence,
        model.left_out,
        dependence.times,
        dependence.sphericity,
        model.clusters,
        model.drift,
        model.rivals,
        model.alpha,
        values.piles,
        values.rounding,
        model.weights,
        values.pairs,
        model.row_order,
        values.little_power,
        groups.notes,
        mixed.notes,
    )
    return [
        *values.from_reading(diagnosis),
        *(note for remark in remarks for note in remark(diagnosis)),
    ]
