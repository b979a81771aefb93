"""Users can list the tests here, and look up each one's null distribution."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from residnorm._base.arrays import Floats
from residnorm._base.blas import methods_on_one_blas_thread
from residnorm._base.errors import InputError, NotTestableError
from residnorm._core.battery import registry
from residnorm._core.nulls.choice import null_for
from residnorm._core.nulls.classical import ClassicalNull
from residnorm._core.nulls.null import Marginals
from residnorm._fit.design import DesignLike, design_for_size
from residnorm._inputs.options import NullOptions, Rng, checked_keywords, flag, one_of, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._verdict.evidence import out_of_range


def available_tests() -> pd.DataFrame:
    """Every test: what it detects, the sizes it takes, and where it comes from.

    Returns
    -------
    DataFrame
        Indexed by `test`. `set` is the smallest named set that holds it. The classical
        range is NaN where no approximation was published.

    See Also
    --------
    null_distribution : One test's critical values and p-values.

    Examples
    --------
    >>> import residnorm
    >>> residnorm.available_tests().loc["kurtosis", "detects"]
    'heavy or light tails'
    """
    rows = {
        test.name: {
            "set": next(name for name, tests in registry.SETS.items() if test in tests),
            "detects": test.detects,
            "tail": test.tail,
            "least_n": test.least_n,
            "most_n": float(test.most_n),
            "classical_least_n": float(test.classical.least_n) if test.classical else np.nan,
            "classical_most_n": float(test.classical.most_n) if test.classical else np.nan,
            "reference": test.reference,
        }
        for test in registry.TESTS.values()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")


@methods_on_one_blas_thread
class NullDistribution:
    """This is one statistic's distribution under normal errors. `null_distribution` makes it."""

    def __init__(self, test: str, n: int, null: Marginals) -> None:
        self.test, self.n, self._null = test, n, null
        self._test = registry.TESTS[test]
        self.method = null.method_of(self._test)

    def pvalue(self, statistic: ArrayLike) -> Any:
        """The test's p-value, from the tail or tails in which it rejects.

        Parameters
        ----------
        statistic : float or array_like
            On the scale of the `statistic` column of `Report.table`.

        Returns
        -------
        float or ndarray

        See Also
        --------
        ppf : Critical values.

        Examples
        --------
        >>> import residnorm
        >>> null = residnorm.null_distribution("jarque_bera", n=5000, classical=True)
        >>> print(f"{null.pvalue(5.99):.3f}")
        0.050
        """
        values = _within(statistic, "statistic", *self._test.support)
        if self._test.logged:
            values = np.log(np.maximum(values, 1e-300))
        return self._null.pvalue(self._test, values.ravel()).value.reshape(values.shape)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantiles of the statistic: `ppf(0.05)` is the lower 5% point, whatever the test.

        Parameters
        ----------
        q : float or array_like
            Probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray

        See Also
        --------
        pvalue : The p-value of a statistic.

        Examples
        --------
        >>> import residnorm
        >>> null = residnorm.null_distribution("jarque_bera", n=5000, classical=True)
        >>> print(f"{null.ppf(0.95):.2f}")
        5.99
        """
        levels = _within(q, "q", 0, 1)
        inside = np.where((levels > 0) & (levels < 1), levels, 0.5).ravel()
        quantiles = self._null.quantiles(self._test, inside)
        if self._test.logged:
            quantiles = np.exp(np.minimum(quantiles, 0))
        low, high = self._test.support
        quantiles = np.clip(quantiles, low, high).reshape(levels.shape)
        edges = [levels == 0, levels == 1, np.isnan(levels)]
        return np.select(edges, [low, high, np.nan], quantiles)[()]

    def __repr__(self) -> str:
        return f"NullDistribution(test={self.test!r}, n={self.n}, method={self.method!r})"


def _within(given: Any, name: str, low: float, high: float) -> Floats:
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or an array of numbers; got {given!r}."
        ) from None
    if len(outside := values[(values < low) | (values > high)]):
        raise InputError(f"{name} must lie between {low:g} and {high:g}; got {outside[0]:g}.")
    return values


@checked_keywords
@shared_parameters
def null_distribution(
    test: str,
    *,
    n: int | None = None,
    design: DesignLike | None = None,
    classical: bool = False,
    rng: Rng = 0,
    **options: Unpack[NullOptions],
) -> NullDistribution:
    """A statistic's null distribution: for critical values, or a p-value from a published one.

    Parameters
    ----------
    test : str
        A name from `available_tests`.
    n : int, optional
        The size of a plain sample.
    design : Design or array_like of shape (n, p), optional
        In place of `n`. A matrix is used as given, with no intercept added.
    classical : bool, default False
        Use the published approximation, which ignores the design.
    rng, method, n_resamples, progress

    Returns
    -------
    NullDistribution
        With ``pvalue(statistic)`` and ``ppf(q)``.

    See Also
    --------
    available_tests : The tests, and the sizes that each takes.

    Examples
    --------
    The second worked example of Royston (1982):

    >>> import residnorm
    >>> null = residnorm.null_distribution("shapiro_wilk_1982", n=5, classical=True)
    >>> print(f"{null.pvalue(0.690):.4f}")
    0.0088
    """
    settings = read_options({**options, "rng": rng})
    entry = registry.TESTS[one_of(test, "test", registry.TESTS)]
    errors = design_for_size(n, design)
    projection, size = errors.projection, errors.projection.n
    if not entry.applies(projection.n_rows if projection.is_plain else size):
        raise NotTestableError(f"{test} {out_of_range(entry, size or projection.n_rows)}.")
    if obstacle := projection.obstacle():
        raise NotTestableError(f"{test} has no null distribution: {obstacle}.")
    if flag(classical, "classical"):
        published = entry.classical
        if published is None:
            raise InputError(f"{test} has no classical approximation. Use classical=False.")
        if not published.covers(size):
            upper = "" if np.isinf(published.most_n) else f" to {published.most_n:,}"
            raise InputError(
                f"The classical approximation of {test} holds for n from {published.least_n}"
                f"{upper}; got n={size}. Use classical=False."
            )
        return NullDistribution(test, size, ClassicalNull(size))
    null = null_for(errors, [entry], settings).complete()
    if not null.varies(entry):
        raise NotTestableError(f"{test} is not testable: this design fixes the statistic.")
    return NullDistribution(test, size, null)
