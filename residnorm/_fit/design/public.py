"""Users hold a Design, which wraps a projection with its rows' labels and its regressors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, binary_scale, largest_magnitude
from residnorm._base.blas import methods_on_one_blas_thread
from residnorm._base.errors import InputError, counted
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import Linear, absorbing, one_way
from residnorm._core.design.moments import B2Moments
from residnorm._core.design.projection import Projection
from residnorm._core.design.sample import PlainSample
from residnorm._core.design.two_way import TwoWay
from residnorm._fit.design.matrices import (
    finite,
    named_regressors,
    regressors_of_hat,
    regressors_of_q,
)
from residnorm._fit.regressors import Factor, Regressors, named_factor
from residnorm._inputs.accepted import Factors, Matrix, Values
from residnorm._inputs.labels import aligned, alignment, crossed_codes, labels_of, split_factors
from residnorm._inputs.options import whole_number
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._inputs.values import as_floats, as_series, has_labels, read_matrix


@methods_on_one_blas_thread
class Design:
    """A design stands for the matrix q that turns observations into residuals, without storing it.

    Build one with `from_exog`, `from_q`, `from_hat`, `sample`, `one_way` or `two_way`. A design
    keeps the null distributions simulated for it, so further responses cost no simulation. If it
    was built from pandas objects, labelled responses are aligned with their rows.

    Examples
    --------
    >>> from residnorm import Design
    >>> design = Design.two_way(6, 8)
    >>> design
    Design(n=48, df_resid=35)
    >>> round(design.b2_moments().mean, 4)
    2.8378
    """

    def __init__(
        self,
        projection: Projection | ErrorModel,
        labels: pd.Index[Any] | None = None,
        *,
        whitened: bool = False,
        regressors: Regressors | None = None,
    ) -> None:
        if not isinstance(projection, Projection | ErrorModel):
            raise InputError(
                f"Design cannot be called on {type(projection).__name__}. Use Design.from_exog, "
                ".from_q, .from_hat, .sample, .one_way or .two_way."
            )
        self._errors = ErrorModel(projection) if isinstance(projection, Projection) else projection
        self._projection, self._labels, self._whitened = self._errors.projection, labels, whitened
        self._regressors = regressors

    @classmethod
    def from_exog(cls, X: Matrix | None, *, absorb: Factors | None = None) -> Design:
        """The least-squares design of these regressors, of any rank.

        Parameters
        ----------
        X : array_like of shape (n, p), or None
            Used as given: no intercept is added. None means no regressors but `absorb`.
        absorb : array_like, list of them, or DataFrame, optional
            Factors with a fixed effect for each level, fitted without dummies.

        Returns
        -------
        Design

        See Also
        --------
        one_way : One factor and no regressors.

        Examples
        --------
        >>> from residnorm import Design
        >>> Design.from_exog([[1], [4], [2], [8], [5], [7]], absorb=list("aaabbb"))
        Design(n=6, df_resid=3)
        """
        factors = [] if absorb is None else split_factors(absorb)
        labelled: Any = next((part for part in (X, *factors) if has_labels(part)), None)
        if X is None and factors:
            X = np.empty((len(as_series(factors[0], "absorb")), 0))
        exog, names = named_regressors(X, finite(read_matrix(X, "X"), "X"), "X")
        rows = labelled if labelled is not None and len(labelled) == len(exog) else exog
        absorbed = [
            named_factor(aligned(f, rows, "absorb", "X"), "absorb", place)
            for place, f in enumerate(factors)
        ]
        return cls(
            absorbing(exog, [factor.codes for factor in absorbed]),
            labels_of(rows),
            regressors=Regressors(exog, names, absorbed),
        )

    @classmethod
    def from_q(cls, Q: Matrix) -> Design:
        """The design with this matrix q, which turns observations into residuals.

        Parameters
        ----------
        Q : array_like of shape (n, n)
            I - X (X'X)⁻¹ X', of up to 10,000 rows. A hat matrix in its place raises an error,
            or a warning where it could be either.

        Returns
        -------
        Design

        See Also
        --------
        from_hat : Takes the matrix that gives the fitted values.
        from_exog : Needs no n × n matrix.
        q : The matrix of a design.

        Examples
        --------
        >>> import numpy as np
        >>> from residnorm import Design
        >>> Design.from_q(np.eye(5) - 1 / 5)
        Design(n=5, df_resid=4)
        """
        exog = regressors_of_q(Q)
        return cls(Linear(exog), labels_of(Q), regressors=Regressors(exog, None))

    @classmethod
    def from_hat(cls, h: Matrix) -> Design:
        """The design with this hat matrix, which turns observations into fitted values.

        Parameters
        ----------
        h : array_like of shape (n, n)
            X (X'X)⁻¹ X', which is I - q, of up to 10,000 rows.

        Returns
        -------
        Design

        See Also
        --------
        from_q : Takes the matrix that gives the residuals.
        from_exog : Needs no n × n matrix.

        Examples
        --------
        >>> import numpy as np
        >>> from residnorm import Design
        >>> Design.from_hat(np.full((5, 5), 1 / 5))
        Design(n=5, df_resid=4)
        """
        exog = regressors_of_hat(h)
        return cls(Linear(exog), labels_of(h), regressors=Regressors(exog, None))

    @classmethod
    def sample(cls, n: int) -> Design:
        """A plain sample with one mean.

        Parameters
        ----------
        n : int
            The number of values.

        Returns
        -------
        Design

        See Also
        --------
        one_way : A mean for each group.

        Examples
        --------
        >>> from residnorm import Design
        >>> Design.sample(20)
        Design(n=20, df_resid=19)
        """
        return cls(PlainSample(whole_number(n, "n", 1)))

    @classmethod
    def one_way(cls, groups: Factors) -> Design:
        """A mean for each group.

        Parameters
        ----------
        groups : array_like, list of them, or DataFrame
            Each row's group label. Several factors give a group for each combination.

        Returns
        -------
        Design

        See Also
        --------
        from_exog : Its `absorb` adds several factors' effects.

        Examples
        --------
        >>> from residnorm import Design
        >>> Design.one_way(["a", "a", "a", "b", "b"])
        Design(n=5, df_resid=3)
        """
        factors = [
            f if has_labels(f) else as_series(f, "groups").array for f in split_factors(groups)
        ]
        codes = crossed_codes(factors, factors[0], "groups", "the first factor")
        name = getattr(factors[0], "name", None) if len(factors) == 1 else None
        factor = Factor("group" if name is None else str(name), _complete(codes, "groups"))
        return cls(one_way(codes), labels_of(factors[0]), regressors=Regressors.absorbing(factor))

    @classmethod
    def two_way(cls, rows: int, columns: int) -> Design:
        """An additive table with one value a cell, the cells in row-major order.

        Parameters
        ----------
        rows, columns : int
            The shape of the table.

        Returns
        -------
        Design

        See Also
        --------
        from_exog : Its `absorb` takes tables with empty or repeated cells.

        Examples
        --------
        >>> from residnorm import Design
        >>> Design.two_way(3, 4)
        Design(n=12, df_resid=6)
        """
        return cls(TwoWay(whole_number(rows, "rows", 1), whole_number(columns, "columns", 1)))

    @property
    def n(self) -> int:
        """The number of rows. Those of leverage one count here, but are never tested."""
        return self._projection.n_rows

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom, which is the trace of q."""
        return self._projection.df_resid

    @property
    def leverage(self) -> Floats:
        """1 - q_ii for each row."""
        return self._projection.leverage.copy()

    def residuals(self, y: Values | Matrix) -> Any:
        """q @ y, in the design's row order.

        Parameters
        ----------
        y : array_like of shape (n,) or (n, k)
            One response, or a column for each.

        Returns
        -------
        ndarray, Series or DataFrame
            As `y` is, under its labels.

        See Also
        --------
        q : The matrix itself.

        Examples
        --------
        >>> from residnorm import Design
        >>> Design.one_way(["a", "a", "b", "b"]).residuals([1, 3, 10, 20]).round(9).tolist()
        [-1.0, 1.0, -5.0, 5.0]
        """
        several = len(getattr(y, "shape", ())) == 2
        values = read_matrix(y, "y") if several else as_floats(as_series(y, "y"), "y")[:, None]
        order = order_for(self, labels_of(y), len(values), "y")
        responses = finite(values[order], "y").T
        scale = binary_scale(largest_magnitude(responses))[:, None]
        residuals = self._errors.residuals(responses / scale)
        if self._errors.is_linear:
            residuals *= scale
        if isinstance(y, pd.DataFrame):
            return pd.DataFrame(residuals.T, y.index[order], y.columns)
        if isinstance(y, pd.Series):
            return pd.Series(residuals[0], y.index[order], name=y.name)
        return residuals.T if several else residuals[0]

    def q(self) -> Floats:
        """The dense n × n matrix, for up to 10,000 rows."""
        if not self._errors.is_linear:
            raise InputError(
                "These residuals are not linear in the response, so they have no matrix q. "
                "For groups, equal_var=True gives one."
            )
        return self._projection.q()

    @shared_parameters
    def b2_moments(self, order: int = 3) -> B2Moments:
        """Moments of the residuals' kurtosis b2 under normal errors.

        Parameters
        ----------
        order

        Returns
        -------
        B2Moments

        See Also
        --------
        residnorm.anscombe_glynn : The test that rests on them.

        References
        ----------
        Anscombe and Glynn (1983), Biometrika 70, 227-234.

        Examples
        --------
        >>> from residnorm import Design
        >>> round(Design.sample(19).b2_moments().mean, 9)
        2.7
        """
        if whole_number(order, "order", 0) not in (3, 4):
            raise InputError(f"order must be 3 or 4; got {order!r}.")
        return self._errors.b2_moments(int(order))

    def __repr__(self) -> str:
        return f"Design(n={self.n}, df_resid={self.df_resid})"


def order_for(design: Design, labels: pd.Index[Any] | None, length: int, what: str) -> Ints | slice:
    """Positions that put data with these labels in the design's row order."""
    if design._labels is None:
        return alignment(None, length, pd.RangeIndex(design.n), what, "the design")
    return alignment(labels, length, design._labels, what, "the design")


def _complete(codes: Ints, what: str) -> Ints:
    if missing := int(np.count_nonzero(codes < 0)):
        raise InputError(f"{what} has {counted(missing, 'missing label')}. Drop those rows first.")
    return codes
