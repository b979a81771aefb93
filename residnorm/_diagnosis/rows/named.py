"""A report names the outliers that stand clear of the rest, and that no other model explains."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._core.design.error_model import ErrorModel
from residnorm._diagnosis.allowances import Allowances
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.model import LEAST_DF_LEFT, Model
from residnorm._diagnosis.rows.competing import CompetingModels, above_the_gap
from residnorm._diagnosis.rows.deletion import Deletion, as_linear
from residnorm._diagnosis.rows.search import without_outliers
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations

# A row's weight in a coefficient, among weights of length one, is rounding error below this.
_NO_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Rows:
    """These are some rows of a fit, worst first, by their positions and by the user's labels."""

    positions: Ints
    labels: "pd.Index[Any]"
    #: Each one's t and Bonferroni's p-value, against the fit without all that were found.
    t: Floats
    pvalues: Floats

    @classmethod
    def none(cls) -> "Rows":
        return cls(np.empty(0, np.intp), pd.Index([]), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.labels)


class Outliers:
    """These are the outliers of one model, and those of them that a report names.

    `known` takes the place of the search, for a model that is not least squares.
    """

    def __init__(self, model: Model, alpha: float, known: Ints | None = None) -> None:
        self._model, self._alpha, design = model, alpha, as_linear(model.projection)
        if known is None:
            self._fit = without_outliers(design, model.residuals, alpha)
        else:
            self._fit = Deletion(design, model.residuals, known[: design.df_resid // 3])

    @property
    def found(self) -> Rows:
        return self._as_rows(self._fit.rows)

    def named(self, checked: Allowances) -> Rows:
        """The rows to name. `checked` holds the curve and the spread that the checks found."""
        model, fit = self._model, self._fit
        if not len(fit.rows) or not len(rows := above_the_gap(fit.sizes, fit.rows)):
            return Rows.none()
        if len(rows) < len(fit.rows):
            fit = Deletion(fit.design, model.residuals, rows)
        models = CompetingModels(model, fit, self._alpha)
        if model.fit.kind.has_family:
            # The other models are least-squares fits, whose likelihood a count lacks.
            is_explained = fit.df < LEAST_DF_LEFT or models.tail_explains()
        else:
            is_explained = models.explain(checked)
        return Rows.none() if is_explained else self._as_rows(rows)

    def _as_rows(self, rows: Ints) -> Rows:
        fit = self._fit
        rows = rows[np.argsort(-np.abs(fit.t[rows]), kind="stable")]
        return Rows(rows, self._model.fit.observations.labels[rows], fit.t[rows], fit.pvalues(rows))


def with_one_variance(fit: Fit, observations: Observations) -> Model:
    """The model of these rows, were their groups to share a variance.

    Scaled by its own spread, no value of a small group can be far out, not even a slip of the
    decimal point. So the search takes one variance, and the groups' own compete.
    """
    design = Design(ErrorModel(observations.projection), observations.labels)
    observations = replace(observations, design=design)
    return Model(replace(fit, observations=observations), observations.residuals())


def deciding_rows(plain: Model, weights: CoefficientWeights) -> dict[int, int]:
    """For each slope that one row fixes alone, that row. Its leverage of one hides any error.

    A rare level of a larger factor is no slope.
    """
    regressors, rows = plain.fit.regressors, np.flatnonzero(~plain.projection.tested)
    shares = np.abs(weights.directions @ weights.basis[:, rows])
    is_decided = weights.is_estimable & (shares.max(axis=1) > _NO_WEIGHT)
    is_decided &= np.ptp(regressors.columns, axis=1) > 0
    is_decided &= ~regressors.dummies_of([f for f in regressors.factors if f.size > 2])
    lone = [places[0] for places in regressors.terms if len(places) == 1]
    return {place: int(rows[shares[place].argmax()]) for place in lone if is_decided[place]}
