"""Notes say what was left out or assumed, and what the table of checks has no room for."""

import numpy as np

from residnorm._advice.influence import cooks_distances
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.formatting import figure

# Without such a row, the estimates move to the edge of a 50% confidence region (Cook 1977).
_INFLUENTIAL = 1


def notes_on(diagnosis: Diagnosis) -> list[str]:
    return [*diagnosis.notes(), *_on_influence(diagnosis)]


def _on_influence(diagnosis: Diagnosis) -> list[str]:
    """A row can decide a fit without being an outlier, or a bad row."""
    kind = diagnosis.fit.kind
    if not (kind.has_coefficients and kind.has_own_rows) or kind.is_about_shape or diagnosis.named:
        return []
    if diagnosis.plain.is_exhausted:
        return []
    distance = np.fmax.reduce(cooks_distances(diagnosis))
    if not distance > _INFLUENTIAL:
        return []
    return [f"One row has a Cook's distance of {figure(distance, 2)}; see influence()."]
