"""In a repeated-measures ANOVA, the dependence that matters is a lack of sphericity."""

import math
from collections.abc import Sequence

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._checks.dependence.pattern import Pattern
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.projection import Projection
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import Dependence
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._fit.repeated import RepeatedObservations, WithinEffect, within_effects

#: Why the other checks are not made. Cells of unequal spread are themselves a lack of it.
WOULD_DISTORT = "the lack of sphericity would distort it"


def check(observations: RepeatedObservations, alpha: float) -> Finding:
    """The finding on the within effect that most surely lacks sphericity. Its size is epsilon."""
    worst, pvalue = _worst(observations.effects)
    if worst is None:
        has_contrasts = any(effect.df_num > 1 for effect in observations.effects)
        reason = "too few subjects" if has_contrasts else "two levels cannot lack sphericity"
        return Finding(check="dependence", reason=reason)
    return Finding(
        check="dependence",
        pvalue=pvalue,
        pattern=Pattern.SPHERICITY,
        term=worst.name,
        effect=worst.epsilon,
        confounded_with="shape" if pvalue <= alpha and _may_need_a_log(observations, alpha) else "",
    )


def _worst(effects: Sequence[WithinEffect]) -> tuple[WithinEffect | None, float]:
    return scores.strongest([[scores.Tested(e, -math.log(e.pvalue)) for e in effects]])


def _may_need_a_log(observations: RepeatedObservations, alpha: float) -> bool:
    """Whether the log of the response is spherical, since skewed errors also fail the test."""
    response = observations.response
    if response.min() <= 0:
        return False
    logged = within_effects(np.log(response), observations.subjects, observations.within)
    return _worst(logged)[1] > alpha


def allow(model: Model, observations: RepeatedObservations) -> Model:
    """The model with a correlated null. Whitening by so rough an estimate would hide any shape."""
    subjects, cells = observations.subjects, observations.cells
    table = np.empty((subjects.size, cells.size))
    table[subjects.codes, cells.codes] = model.residuals
    _, singular, directions = np.linalg.svd(table, full_matrices=False)
    root = singular[:, None] * directions
    errors = CorrelatedCells(model.projection, subjects.codes, cells.codes, root)
    return model.allowing(dependence=Dependence(errors=errors))


class CorrelatedCells(ErrorModel):
    """This is the null of repeated measures that are correlated within a subject.

    Each subject's errors have the covariance root′ root. Each cell's residuals are rescaled.
    """

    is_linear = False

    def __init__(self, projection: Projection, subjects: Ints, cells: Ints, root: Floats) -> None:
        super().__init__(projection)
        self._subjects, self._cells, self._root = subjects, cells, root

    def residuals(self, observations: Floats) -> Floats:
        residuals, cells = self.projection.project(observations), Grouping(self._cells)
        spread = np.sqrt(cells.sums(residuals * residuals) / cells.sizes)
        return np.asarray(residuals / cells.to_rows(np.where(spread > 0, spread, 1)))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        shocks = rng.standard_normal((size, self._subjects.max() + 1, len(self._root)))
        errors = (shocks @ self._root)[:, self._subjects, self._cells]
        return self.projection.keep_tested(self.residuals(errors))

    def fitted_magnitude(self, observations: Floats) -> Floats:
        return np.ones(len(observations))

    def subset(self, rows: Mask) -> ErrorModel:
        projection = self.projection.subset(rows)
        return CorrelatedCells(projection, self._subjects[rows], self._cells[rows], self._root)
