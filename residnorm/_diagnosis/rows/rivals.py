"""A rival is a plainer reason than bad data why some rows stand clear of a straight-line fit.

The far rows of a curve stand clear too, as do those with most spread, and the largest values of a
response that needs a log. Calling them wrong would invite deleting good data. So each of these is
fitted, and explains the rows if the other rows bear it out and these no longer stand clear.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._core.design.power_profile import DROP_95
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.trimming import fit_without, stand_clear, studentized_without

# Rows that lie beyond all others, and against their trend, are explained only by a rival that the
# others show at this p-value. Some curve or spread, extended far enough, reaches any row at all.
_CLEAR_RIVAL_PVALUE = 0.001
# Nor is one extended to them by more than this many times the range of the others.
_REMOTE = 3
# For other rows, this one will do for a spread, and for a curve any gain at all.
_HINTED_RIVAL_PVALUE = 0.1
# A line fitted to the spread is kept above this share of its mean, and is extended to no more than
# this many times its greatest value among the other rows.
_LEAST_SPREAD, _MOST_SPREAD = 0.5, 3


class Rivals:
    """These are the rivals to one set of `rows`. `basis` spans the model's regressors."""

    def __init__(self, plain: Model, basis: Floats, rows: Ints) -> None:
        self._plain, self._basis, self._rows = plain, basis, rows
        self.kept = np.ones(plain.n_fit, np.bool_)
        self.kept[rows] = False
        self._df = plain.projection.df_resid - len(rows)
        self._errors = self._against_the_rest(plain.residuals)

    def explain(self) -> bool:
        if self.log_explains():
            return True
        is_remote = self._turn_back and np.median(self._beyond[1]) > _REMOTE
        return not is_remote and (self.spread_explains() or self.curve_explains())

    def _against_the_rest(self, values: Floats) -> Floats:
        """Every row's residual from the fit to the other rows."""
        return values - fit_without(self._basis, values, self._rows)[0] @ self._basis

    def _squares(self, residuals: Floats) -> float:
        return max(float(np.sum(residuals[self.kept] ** 2)), 1e-300)

    def log_explains(self) -> bool:
        """It is borne out unless Box and Cox's likelihood clearly prefers the response as it is."""
        plain, response = self._plain, self._plain.fit.observations.response
        if response.min() <= 0 or np.any(plain.fit.observations.offset):
            return False
        logs, top = np.log(response), response.max()
        # At this scale the log has a Jacobian of one, and the sums of squares can be compared.
        both = np.array([logs * (math.exp(logs[self.kept].mean()) / top), response / top])
        logged, raw = plain.transform(both)
        ratio = self._squares(self._against_the_rest(logged))
        ratio /= self._squares(self._against_the_rest(raw))
        if self.kept.sum() / 2 * math.log(ratio) > DROP_95:
            return False
        return not stand_clear(studentized_without(self._basis, logged, self._rows), self._rows)

    def spread_explains(self) -> bool:
        """The sizes of the other rows' residuals are regressed on the regressors, as by Glejser."""
        sizes, rank = np.abs(self._errors), max(len(self._basis) - 1, 1)
        typical = sizes[self.kept].mean()
        centred = sizes - typical
        left = self._against_the_rest(centred)
        share = min(self._squares(left) / self._squares(centred), 1)
        level = _CLEAR_RIVAL_PVALUE if self._turn_back else _HINTED_RIVAL_PVALUE
        if scipy.special.betainc(self._df / 2, rank / 2, share) > level:
            return False
        spread = sizes - left
        spread = spread.clip(_LEAST_SPREAD * typical, _MOST_SPREAD * spread[self.kept].max())
        t = studentized_without(self._basis, self._plain.residuals, self._rows)
        return not stand_clear(t / spread, self._rows)

    def curve_explains(self) -> bool:
        """Whether one more term, fitted to every row, takes in these and suits the others too."""
        plain, basis, line = self._plain, self._basis, self._squares(self._errors)
        for term in self._terms():
            whole = plain.transform(term[None])[0]
            new = whole - (basis @ whole) @ basis
            if not new @ new > 1e-12 * (whole @ whole):
                continue
            residuals = plain.residuals - new * (new @ plain.residuals) / (new @ new)
            needed = 0.0
            if self._turn_back:
                # It must also be near the curve that the other rows would choose by themselves.
                own = self._against_the_rest(new)
                best = (own[self.kept] @ self._errors[self.kept]) ** 2 / self._squares(own)
                clear = scipy.special.chdtri(1, _CLEAR_RIVAL_PVALUE) * (line - best) / self._df
                needed = float(max(clear, best / 2))
            gain = line - self._squares(residuals)
            if gain > needed and not stand_clear(np.abs(residuals), self._rows):
                return True
        return False

    @lazy
    def _beyond(self) -> tuple[Floats, Floats]:
        """How far each row lies outside the others' range: in each regressor, and in ranges."""
        columns = self._plain.fit.regressors.columns
        low, high = np.array([[c[self.kept].min(), c[self.kept].max()] for c in columns]).T[
            ..., None
        ]
        beyond = columns[:, self._rows] - columns[:, self._rows].clip(low, high)
        return beyond, np.max(np.abs(beyond) / np.where(high > low, high - low, np.inf), axis=0)

    @lazy
    def _turn_back(self) -> bool:
        """Whether most of the rows lie beyond the others' regressors, and against their trend."""
        plain, rows = self._plain, self._rows
        columns = plain.fit.regressors.columns
        fitted = plain.fit.observations.whitened() / plain.unit - self._errors
        coordinates = self._basis @ plain.transform(columns).T
        slopes = np.linalg.lstsq(coordinates, self._basis @ fitted, rcond=None)[0]
        rise = slopes @ self._beyond[0] * (1 if plain.row_scale is None else plain.row_scale[rows])
        return bool(np.mean(rise * (rise + self._errors[rows]) < 0) > 0.5)

    def _terms(self) -> Iterator[Floats]:
        """The log of the regressor in which the rows are most unusual, and its products."""
        columns = self._plain.fit.regressors.columns

        def standardized(column: Floats) -> Floats:
            others = column[self.kept]
            return np.asarray((column - others.mean()) / (others.std() or 1))

        far = max(columns, key=lambda column: np.abs(standardized(column)[self._rows]).mean())
        if far.min() > 0:
            yield np.log(far)
        far = standardized(far)
        for column in columns:
            yield far * standardized(column)
