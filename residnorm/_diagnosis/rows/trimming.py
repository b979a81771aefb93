"""A trimmed fit finds the rows that stand clear of the rest, even where they hide one another.

Four giant stars pull a line toward themselves, so that none has a large residual, and leaving out
one at a time changes nothing. So the search fits the central half of the rows by least trimmed
squares (Rousseeuw 1984), and readmits the others. It starts from the rows whose regressors are
least unusual, as do Billor, Hadi and Velleman (2000), and so needs no random subsets.

The search only proposes. Whether some rows stand clear is decided by the fit to all the others.
Everything here works on an orthonormal basis of the regressors, one direction a row.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, slices

#: The least |t| of rows that stand clear, over the greatest of the rest.
#: docs/calibration/rows.md measures it against other values.
GAP = 1.5
# A few rows are this many, or this share if that is more.
_FEW, _FEW_SHARE = 10, 0.05
# The trimmed fit of a large data set is made on this many rows, or this many for each regressor.
_SAMPLE, _SAMPLE_PER_REGRESSOR = 1000, 10
# The shares of the rows that it keeps, step by step.
_KEPT = (0.5, 0.5, 0.75, 0.75)
# A trimmed row keeps this weight, to settle what the others leave open, such as a rare level.
_TRIMMED = 1e-8
# A little above rounding error, so that a direction which no row has can still be solved for.
_RIDGE = 1e-14


def standing_clear(basis: Floats, residuals: Floats, alpha: float) -> list[Ints]:
    """Each set of a few rows that stands clear, the largest set first and its worst row first."""
    rank, n = basis.shape
    most = most_rows(n, n - rank)
    if most < 1:
        return []
    sizes = np.abs(residuals - _trimmed_fit(basis, residuals) @ basis)
    out = _largest(sizes, min(2 * most, (n - rank) // 2))
    proposed = _above_gaps(sizes, most)
    # The central rows may have no slope to speak of. The fit to all but the remotest rows does.
    remote = _largest(np.einsum("ai,ai->i", basis, basis), min(2 * most, (n - rank) // 2))
    sizes = np.abs(residuals - fit_without(basis, residuals, remote)[0] @ basis)
    proposed |= _above_gaps(sizes, most)
    # The first round's spread is that of a trimmed sample, and too small.
    for _ in range(2):
        t = studentized_without(basis, residuals, out)
        out = _largest(t, most)
        out = out[t[out] > _bonferroni(n, n - rank - len(out), alpha)]
        proposed |= _above_gaps(t, len(out))
    found = []
    for rows in sorted(proposed.values(), key=len, reverse=True):
        t = studentized_without(basis, residuals, rows)
        if stand_clear(t, rows) and t[rows].min() > _bonferroni(n, n - rank - len(rows), alpha):
            found.append(rows[np.argsort(-t[rows], kind="stable")])
    return found


def most_rows(n: int, df: int) -> int:
    """How many are a few. Among few rows, any half can be fitted closely by chance."""
    return min(max(_FEW, int(_FEW_SHARE * n)), df // 3)


def stand_clear(t: Floats, rows: Ints) -> bool:
    return bool(t[rows].min() >= GAP * np.delete(t, rows).max())


def fit_without(basis: Floats, residuals: Floats, out: Ints) -> tuple[Floats, Floats]:
    """The other rows' coefficients for the residuals, and a root of their inverse Gram matrix."""
    left_out = basis[:, out]
    shares, directions = np.linalg.eigh(np.eye(len(basis)) - left_out @ left_out.T)
    root = directions.T / np.sqrt(np.maximum(shares, _RIDGE))[:, None]
    return root.T @ (root @ (basis @ residuals - left_out @ residuals[out])), root


def studentized_without(basis: Floats, residuals: Floats, out: Ints) -> Floats:
    """Every row's |t|, against the fit that leaves out both that row and those in `out`."""
    rank, n = basis.shape
    coefficients, root = fit_without(basis, residuals, out)
    squares, leverage = (residuals - coefficients @ basis) ** 2, np.einsum("ai,ai->i", basis, basis)
    # Leaving out k rows raises the leverages along k directions at most, which come first.
    root = root[: len(out)]
    root = root * np.sqrt(np.maximum(1 - 1 / np.square(root).sum(axis=1), 0))[:, None]
    for rows in slices(n, max(CACHE_VALUES // max(rank, 1), 1024)):
        leverage[rows] += np.square(root @ basis[:, rows]).sum(axis=0)
    df = n - rank - len(out)
    # Where the rest are fitted perfectly, their rounding error is no spread to judge by.
    least = _RIDGE * float(squares.sum()) + 1e-300
    total = max(float(np.delete(squares, out).sum()), least)
    own = squares / np.maximum(1 - leverage, _TRIMMED)
    ratios = own * (df - 1) / np.maximum(total - own, least)
    ratios[out] = squares[out] / (1 + leverage[out]) * df / total
    return np.asarray(np.sqrt(ratios))


def evenly_by_rank(values: Floats, count: int) -> Ints:
    """A sample of the rows, from the least value up, that does not depend on their order."""
    places = np.linspace(0, len(values) - 1, min(count, len(values)))
    return np.argsort(values)[places.round().astype(np.intp)]


def _trimmed_fit(basis: Floats, residuals: Floats) -> Floats:
    """Concentration steps (Rousseeuw and Van Driessen 2006), in the regressors and then in both."""
    rows = evenly_by_rank(np.abs(residuals), max(_SAMPLE, _SAMPLE_PER_REGRESSOR * len(basis)))
    x, y, rank = basis[:, rows], residuals[rows], len(basis)

    def weights(distances: Floats, share: float) -> Floats:
        kept = max(math.ceil(share * len(y)), (len(y) + rank + 1) // 2)
        # The margin keeps rows that are tied but for rounding error together.
        edge = np.partition(distances, kept - 1)[kept - 1] * (1 + 1e-6) + 1e-300
        return np.where(distances <= edge, 1, _TRIMMED * edge / np.maximum(distances, edge))

    def solved(weighted: Floats, right: Floats) -> Floats:
        return np.asarray(np.linalg.solve(weighted @ x.T + _RIDGE * np.eye(rank), right))

    weighted = x * weights(np.square(x).sum(axis=0), _KEPT[0])
    for share in _KEPT:
        weighted = x * weights((y - solved(weighted, weighted @ y) @ x) ** 2, share)
    return solved(weighted, weighted @ y)


def _above_gaps(sizes: Floats, most: int) -> dict[frozenset[int], Ints]:
    """Each set of up to so many rows whose sizes stand clear of the others'."""
    ranked = _largest(sizes, most + 1)
    counts = np.flatnonzero(sizes[ranked[:-1]] > GAP * sizes[ranked[1:]]) + 1
    return {frozenset(ranked[:count].tolist()): ranked[:count] for count in counts}


def _largest(values: Floats, count: int) -> Ints:
    """The positions of the largest values, from the top."""
    top = np.argpartition(-values, count - 1)[:count]
    return top[np.argsort(-values[top], kind="stable")]


def _bonferroni(n: int, df: int, alpha: float) -> float:
    return -float(scipy.special.stdtrit(df, alpha / (2 * n)))
