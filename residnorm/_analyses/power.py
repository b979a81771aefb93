"""`power` simulates how often each test detects a given departure."""

from __future__ import annotations

import itertools
import threading
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from residnorm._analyses.alternatives import alternatives
from residnorm._base import limits
from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, NotTestableError
from residnorm._base.parallel import tracked
from residnorm._base.streams import Purpose
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.residuals import residuals_of
from residnorm._core.nulls.choice import null_for
from residnorm._core.nulls.draws import simulate
from residnorm._fit.design import DesignLike, design_for_size
from residnorm._inputs.accepted import Distribution
from residnorm._inputs.options import (
    NullOptions,
    Rng,
    Settings,
    checked_keywords,
    level,
    read_options,
    whole_number,
)
from residnorm._inputs.parameter_docs import shared_parameters


@checked_keywords
@shared_parameters
def power(
    distributions: Mapping[Any, Distribution] | str,
    *,
    n: int | Iterable[int] | None = None,
    design: DesignLike | None = None,
    tests: str | Iterable[str] = "omnibus",
    alpha: float | Iterable[float] = 0.05,
    n_trials: int = 10_000,
    rng: Rng = 0,
    **options: Unpack[NullOptions],
) -> pd.DataFrame:
    """Simulate how often each test, and the verdict, rejects errors of given distributions.

    Parameters
    ----------
    distributions : mapping, or the name of a study in `alternatives`
        Maps names to SciPy distributions, or to functions ``f(rng, size)`` that return an
        array of shape `size`, which is (data sets, rows).
    n : int or list of int, optional
        Sizes of plain samples.
    design : Design or array_like, optional
        In place of `n`: the errors are projected through it.
    tests
    alpha : float or list of float, default 0.05
        The levels at which to count rejections.
    n_trials : int, default 10_000
        The simulated data sets for each distribution and size.
    rng, method, n_resamples, progress

    Returns
    -------
    DataFrame
        Indexed by (`distribution`, `n`, `alpha`, `test`), with `power` and its binomial
        `stderr`. Both are NaN for a test that cannot be used.

    See Also
    --------
    alternatives : The distributions of two published studies.

    Examples
    --------
    >>> import residnorm, scipy.stats
    >>> result = residnorm.power({"expon": scipy.stats.expon()}, n=20, tests="core")
    >>> print(result["power"].xs("shapiro_wilk", level="test").round(1).item())
    0.8
    """
    settings = read_options({**options, "tests": tests, "rng": rng})
    n_trials = whole_number(n_trials, "n_trials", 1)
    limits.enforce(limits.DRAWS, n_trials, "n_trials", "The standard error is already 0.0002.")
    levels = [level(value) for value in _several(alpha, "alpha")]
    if isinstance(distributions, str):
        distributions = alternatives(distributions)
    if not isinstance(distributions, Mapping) or not distributions:
        raise InputError(
            "distributions must map names to distributions, as in {'t5': scipy.stats.t(5)}; "
            f"got {distributions!r}."
        )
    models = [design_for_size(size, design) for size in _several(n, "n")]
    for model in models:
        if obstacle := model.projection.obstacle():
            raise NotTestableError(f"There is no power to simulate: {obstacle}.")

    rates = []
    cases = list(itertools.product(distributions.items(), models))
    for (name, distribution), model in tracked(cases, len(cases), "Power", settings.progress):
        pvalues = simulate_pvalues(name, distribution, model, n_trials, settings)
        unusable = np.isnan(pvalues).all(axis=0)
        rates += [np.where(unusable, np.nan, (pvalues <= value).mean(axis=0)) for value in levels]
    sizes = [model.projection.n_rows for model in models]
    labels = [list(distributions), sizes, levels, [*settings.test_names, "verdict"]]
    # With its codes in order, pandas can select from the index whatever the order of the labels.
    index = pd.MultiIndex(
        [pd.Index(values, tupleize_cols=False) for values in labels],
        np.indices(list(map(len, labels))).reshape(4, -1).tolist(),
        names=["distribution", "n", "alpha", "test"],
    )
    rate = np.concatenate(rates)
    return pd.DataFrame({"power": rate, "stderr": np.sqrt(rate * (1 - rate) / n_trials)}, index)


def _several(value: Any, name: str) -> list[Any]:
    values = list(value) if pd.api.types.is_list_like(value) else [value]
    if not values or any(map(pd.api.types.is_list_like, values)):
        raise InputError(f"{name} must be a number, or a list of one or more; got {value!r}.")
    return list(dict.fromkeys(values))


def simulate_pvalues(
    name: Any, distribution: Any, model: ErrorModel, n_trials: int, settings: Settings
) -> Floats:
    """A row for each trial; a column for each test and one for the verdict."""
    tests, one_at_a_time = registry.with_core(settings.tests), threading.Lock()
    projection, null = model.projection, null_for(model, tests, settings).complete()

    def trials(rng: np.random.Generator, size: int) -> Floats:
        with one_at_a_time:  # the user's sampler need not be thread-safe
            errors = _sample(name, distribution, rng, (size, projection.n_rows))
        residuals = residuals_of(errors, model)
        values, varied = np.full((size, len(tests)), np.nan), ~residuals.flat
        if varied.any():
            batch = Batch(residuals.values[varied], residuals.noise[varied])
            values[varied] = np.column_stack([test.values(batch) for test in tests])
        return values

    # Keyed by name and size, so that a case does not change when others are added.
    key = zlib.crc32(str(name).encode()), projection.n_rows
    progress = None if settings.progress else settings.progress
    values = simulate(trials, projection, n_trials, settings.seed, Purpose.POWER, progress, key)
    statistics = {test.name: column for test, column in zip(tests, values.T, strict=True)}
    pvalues = [null.pvalue(test, statistics[test.name]).value for test in settings.tests]
    return np.column_stack([*pvalues, null.verdict(statistics).value])


def _sample(
    name: Any, distribution: Any, rng: np.random.Generator, size: tuple[int, int]
) -> Floats:
    expected = "a SciPy distribution with its parameters set, or a function f(rng, size)"
    try:
        if hasattr(distribution, "rvs"):
            drawn = distribution.rvs(size=size, random_state=rng)
        elif hasattr(distribution, "sample"):
            drawn = distribution.sample(size, rng=rng)
        else:
            drawn = distribution(rng, size)
        errors = np.asarray(drawn, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Distribution {name!r} must be {expected}: {error}") from error
    if errors.shape != size or not np.isfinite(errors).all():
        found = "values that are not finite" if errors.shape == size else f"shape {errors.shape}"
        raise InputError(
            f"Distribution {name!r} must give finite values of shape {size}; got {found}."
        )
    return errors
