"""A projection is the matrix q that turns observations into residuals, however it is stored."""

from abc import ABC, abstractmethod

import numpy as np

from residnorm._base import limits
from residnorm._base.arrays import Floats, Mask, largest_magnitude, lazy, row_dots
from residnorm._base.errors import NotTestableError, counted
from residnorm._core.design.moments import B2Moments
from residnorm._core.design.near_pairs import NearPairs

# Rows with 1 - leverage below this have a residual of zero, whatever the data.
FITTED_EXACTLY = 1e-11
LEAST_N = 3
LEAST_DF = 2


class Projection(ABC):
    """This maps observations to residuals. Batches hold one data set a row.

    `n_rows` counts all observations, and `n` those that are tested: all but the ones of
    leverage one.
    """

    n_rows: int
    df_resid: int
    leverage: Floats
    #: What a report must say about how this design is computed.
    notes: tuple[str, ...] = ()
    #: Multiplications for each value projected.
    width = 0
    #: Exactly a plain sample, so that the tables hold at any n.
    is_plain = False

    @abstractmethod
    def project(self, observations: Floats) -> Floats:
        """Residuals of every row, as a new array."""

    @abstractmethod
    def subset(self, rows: Mask) -> "Projection":
        """The same model, fitted to some of the rows."""

    @abstractmethod
    def with_columns(self, columns: Floats) -> "Projection":
        """The same model with these n × k regressors too, whitened as its own are."""

    @abstractmethod
    def _compute_moments(self, order: int) -> B2Moments: ...

    @lazy
    def near_pairs(self) -> NearPairs:
        """The entries of q that matter when there are many rows."""
        return self.with_columns(np.empty((self.n_rows, 0))).near_pairs

    @lazy
    def tested(self) -> Mask:
        return self.leverage < 1 - FITTED_EXACTLY

    @lazy
    def n(self) -> int:
        return int(np.count_nonzero(self.tested))

    @lazy
    def _known_moments(self) -> dict[int, B2Moments]:
        return {}

    def b2_moments(self, order: int = 3) -> B2Moments:
        if self.df_resid < 1:
            raise NotTestableError("The design leaves no residual degrees of freedom.")
        if order not in self._known_moments:
            self._known_moments[order] = self._compute_moments(order)
        return self._known_moments[order]

    def mean_b2(self) -> float:
        """Equation (7) of Anscombe and Glynn, which needs the leverages alone."""
        diagonal, df = 1 - self.leverage, self.df_resid
        return 3 * self.n * float(row_dots(diagonal, diagonal)) / (df * (df + 2))

    def obstacle(self) -> str:
        """Why no data on this design could be tested; empty if some could."""
        if self.n_rows < LEAST_N:
            return too_few(self.n_rows)
        if self.df_resid < LEAST_DF:
            left = counted(self.df_resid, "residual degree")
            return f"the design leaves {left} of freedom, and a test needs {LEAST_DF}"
        return too_few(self.n) if self.n < LEAST_N else ""

    def appending(self, rows: Floats) -> "Projection":
        """The same model with these orthonormal rows too, which it leaves as they are."""
        return self.with_columns(rows.T)

    def keep_tested(self, residuals: Floats) -> Floats:
        return residuals if self.n == self.n_rows else residuals[..., self.tested]

    def residual_deviations(self) -> Floats:
        """Each tested residual's standard deviation, over that of its error."""
        return np.sqrt(1 - self.keep_tested(self.leverage))

    @property
    def reordered(self) -> "Projection | None":
        """The same design with its rows in a quicker, canonical order, if there is one."""
        return None

    def fitted_magnitude(self, observations: Floats) -> Floats:
        """The size of the numbers that cancel in each residual, which sets its rounding error."""
        return largest_magnitude(observations)

    def q(self) -> Floats:
        remedy = "Use residuals() or leverage, which need no n × n matrix."
        limits.enforce(limits.DENSE_ROWS, self.n_rows, "the rows of a dense q", remedy)
        return self.project(np.eye(self.n_rows))


def too_few(n: int, least: int = LEAST_N) -> str:
    return f"needs at least {least} values, and has {n}"
