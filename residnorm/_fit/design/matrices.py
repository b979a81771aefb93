"""A design can be given as regressors, as a hat matrix or as q, and users mix them up.

The hat matrix gives the fitted values, and q = I - hat the residuals. Both are symmetric
projections, so either would pass for the other, with wrong results. Two signs tell them apart.
With an intercept in the model, the hat matrix keeps a constant and q removes it. And the hat
matrix, whose trace is the model's rank, nearly always has the smaller trace.
"""

import warnings
from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base import limits
from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, counted
from residnorm._core.design.basis import regressors_behind
from residnorm._fit.regressors import default_names
from residnorm._inputs.values import has_labels, read_matrix

# Loose enough to know a projection that was copied from a printout.
_TOLERANCE = 1e-3
# A q that keeps a constant is that of centred regressors with no intercept, or else a hat matrix.
# Few models use over this share of their rows, so above it the first is taken without a word.
_LARGEST_USUAL_RANK = 3 / 4
_HAT, _Q = "a hat matrix, which gives fitted values", "the matrix q, which gives residuals"


def regressors_of_q(given: Any) -> Floats:
    q = _read_square(given, "Q")
    exog = regressors_behind(q)
    _check_role(q, f"Q looks like {_HAT}", "from_hat")
    return exog


def regressors_of_hat(given: Any) -> Floats:
    hat = _read_square(given, "h")
    q = np.eye(len(hat)) - hat
    try:
        exog = regressors_behind(q)
    except InputError as error:
        raise InputError(f"h is no least-squares hat matrix. With q = I - h: {error}") from None
    _check_role(q, f"h looks like {_Q}", "from_q")
    return exog


def _read_square(given: Any, what: str) -> Floats:
    rows = len(given) if isinstance(given, Sized) else 0
    limits.enforce(limits.DENSE_ROWS, rows, f"the rows of a dense {what}", "Use Design.from_exog.")
    matrix = finite(read_matrix(given, what), what)
    if matrix.shape[0] != matrix.shape[1] or not len(matrix):
        raise InputError(
            f"{what} must be square; got shape {matrix.shape}. Use from_exog for regressors."
        )
    return matrix


def _check_role(q: Floats, suspicion: str, other: str) -> None:
    """Refuse a q that shows both signs of being its complement, and warn of one sign."""
    n, df_resid, of_constant = len(q), round(np.trace(q)), q.sum(axis=1)
    if _close(of_constant, 0):
        return
    ignores_mean = _close(of_constant, 1)
    message = (
        f"{suspicion}: as given, it describes a model of rank {n - df_resid:,} for {n:,} rows, "
        f"with no intercept. Use Design.{other}; or, if that model is meant, Design.from_exog."
    )
    if ignores_mean and df_resid <= n / 2:
        raise InputError(message)
    if 0 < df_resid < n * (_LARGEST_USUAL_RANK if ignores_mean else 1 / 2):
        warnings.warn(message, stacklevel=5)


def named_regressors(given: Any, exog: Floats, what: str) -> tuple[Floats, list[Any] | None]:
    """The regressors and their names; or, for a hat matrix, an unnamed basis of its columns.

    A hat matrix spans the right space, but its rounding errors could pass for more regressors.
    The columns of q span the wrong space, so what looks like q is refused.
    """
    if not _is_projection(exog):
        return exog, _column_names(given, exog)
    n, rank, of_constant = len(exog), round(np.trace(exog)), exog.sum(axis=1)
    largest_rank = n * (_LARGEST_USUAL_RANK if _close(of_constant, 1) else 1 / 2)
    if _close(of_constant, 0) or rank > largest_rank:
        raise InputError(
            f"{what} is a {n:,} × {n:,} projection, where regressors belong. It looks like {_Q}: "
            "use Design.from_q; or Design.from_hat, if it is a hat matrix."
        )
    return np.linalg.eigh(exog)[1][:, n - rank :], None


def _is_projection(exog: Floats) -> bool:
    n = len(exog)
    # A diagonal matrix is a set of dummies, each for one row.
    if exog.shape != (n, n) or np.count_nonzero(exog) == np.count_nonzero(exog.diagonal()):
        return False
    if not (np.abs(exog) <= 1 + _TOLERANCE).all() or np.trace(exog) < 1 / 2:
        return False
    probe = np.sin(np.arange(1.0, n + 1) ** 2)
    projected = exog @ probe
    return _close(probe @ exog, projected) and _close(exog @ projected, projected)


def _close(values: Floats, others: Floats | float) -> bool:
    return bool(np.abs(values - others).max() <= _TOLERANCE)


def _column_names(given: Any, exog: Floats) -> list[Any]:
    if has_labels(given) and (given.ndim == 2 or given.name is not None):
        return list(pd.DataFrame(given).columns)
    return default_names(exog.shape[1])


def finite(matrix: Floats, what: str) -> Floats:
    if not np.isfinite(matrix).all():
        rows = counted(int(np.count_nonzero(~np.isfinite(matrix).all(axis=1))), "row")
        raise InputError(f"{what} has {rows} with missing or infinite values. Drop them first.")
    return matrix
