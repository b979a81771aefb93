"""Diagnose one sample or one fitted model."""

from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError
from residnorm._battery.batch import Batch
from residnorm._design.residuals import Residuals
from residnorm._inputs import grid, precision, rounding
from residnorm._inputs.observations import Observations, from_values
from residnorm._inputs.options import (
    Options,
    Resolution,
    Rng,
    Settings,
    checked_keywords,
    one_of,
    read_options,
)
from residnorm._inputs.values import not_testable
from residnorm._models.registry import from_fit, is_model
from residnorm._report import grid_notes
from residnorm._report.fitted import Fitted
from residnorm._report.kurtosis import ALTERNATIVES, KurtosisResult, curve_obstacle, kurtosis_test
from residnorm._report.report import Report, finished


@checked_keywords
def diagnose(data: Any, *, design: Any = None, **options: Unpack[Options]) -> Report:
    """Test whether errors are normal, with p-values that are right for the design.

    Parameters
    ----------
    data : fitted statsmodels results, or one-dimensional array_like
        With `design`, the response or its residuals: both give the same result.
    design : Design or array_like of shape (n, p), optional
        A matrix is used as given, with no intercept added.
    tests : str or list of str, default "omnibus"
        "core", "omnibus", "all", or names from `available_tests`. The verdict does not
        depend on it.
    method : {"auto", "simulated"}
        "auto" uses tables where the residuals cannot be told from a plain sample.
    alpha : float, default 0.05
        The level of the verdict, the Q-Q band and the outlier test.
    n_resamples : int, optional
        Simulated draws: by default 9,999, falling to 999 between 10,000 and 50,000 rows.
    rng : int, Generator or None, default 0
        Results repeat by default; None draws fresh entropy.
    nan_policy : {"omit", "raise"}
    resolution : float or "auto", optional
        The unit that the response was rounded to; "auto" finds the grid, if there is one.
    progress : bool, optional
        By default a bar appears after two seconds.

    Returns
    -------
    Report

    Raises
    ------
    NotTestableError
        If the data are constant, too few, or fitted perfectly.
    UnsupportedModelError
        If the model's residuals have no known null distribution.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> fit = sm.OLS.from_formula("invest ~ value + capital + C(firm)", data).fit()
    >>> report = residnorm.diagnose(fit)
    >>> report.reject, report.shape
    (True, 'heavy-tailed')
    """
    settings = read_options(options)
    return report_on(observe(data, design, settings.nan_policy), settings)


@checked_keywords
def anscombe_glynn(
    data: Any,
    *,
    design: Any = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    nan_policy: Literal["omit", "raise"] = "omit",
    resolution: Resolution = None,
    rng: Rng = 0,
) -> KurtosisResult:
    """Test the kurtosis b2 of residuals, from its exact moments on their design.

    Needs no simulation. Below the lower 5% point, the approximation overstates significance.

    Parameters
    ----------
    data, design, nan_policy, resolution, rng
        As in `diagnose`. `rng` matters only with `resolution`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means heavy tails.

    Returns
    -------
    KurtosisResult

    References
    ----------
    Anscombe and Glynn (1983), Biometrika 70, 227-234.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas()
    >>> result = residnorm.anscombe_glynn(sm.OLS(data.endog, sm.add_constant(data.exog)).fit())
    >>> round(result.statistic, 3), round(result.moments.mean, 3), round(result.pvalue, 2)
    (3.107, 2.713, 0.46)
    """
    one_of(alternative, "alternative", ALTERNATIVES)
    settings = read_options({"nan_policy": nan_policy, "resolution": resolution, "rng": rng})
    observations = observe(data, design, nan_policy)
    residuals = observations.residuals()
    if resolution is not None:
        observations, residuals = _with_rounding(observations, residuals, settings)
    fitted = Fitted(observations, residuals)
    result = kurtosis_test(fitted.residuals, fitted.errors, alternative, fitted.notes)
    if obstacle := curve_obstacle(result.moments):
        raise not_testable(f"The kurtosis of {fitted.projection.n} residuals", obstacle)
    return result


def observe(data: Any, design: Any, nan_policy: str) -> Observations:
    if not is_model(data):
        return from_values(data, design, nan_policy)
    if design is not None:
        raise InputError("A fitted model has its own design. Pass design= only with a response.")
    return from_fit(data, nan_policy)


def report_on(
    observations: Observations, settings: Settings, column_unit: Floats | None = None, key: int = 0
) -> Report:
    """For one group of a column, `column_unit` and `key` undo rounding as `.summary` does."""
    prepared = _with_rounding(observations, observations.residuals(), settings, column_unit, key)
    return finished(Report(Fitted(*prepared), settings))


def _with_rounding(
    observations: Observations,
    residuals: Residuals,
    settings: Settings,
    column_unit: Floats | None = None,
    key: int = 0,
) -> tuple[Observations, Residuals]:
    """Undo rounding if asked to, or else note a grid that matters."""
    response, projection = observations.response[None], observations.projection
    if column_unit is None:
        unit = grid.units_for(response, settings.resolution)
    else:
        unit = precision.own_units(response, column_unit, settings.resolution)
    n, distinct = np.array([projection.n]), grid_notes.count_distinct(np.sort(response))
    notes = [grid_notes.repeated_values(n, distinct, unit)]
    if not np.isnan(unit[0]):
        row_scale = 1.0 if observations.row_scale is None else np.median(observations.row_scale)
        coarseness, yes = grid_notes.coarseness_of(unit * row_scale, residuals), np.array([True])
        if settings.resolution is None:
            ties = grid_notes.distinct_residuals(Batch(residuals.values, residuals.noise))
            matters = grid_notes.distorts(settings, n, coarseness, distinct, ties)
            notes.append(grid_notes.coarse_grid(unit, matters))
        else:
            notes.append(grid_notes.off_grid(unit, grid.off_grid(response, settings.resolution)))
            restored = rounding.unround(
                response,
                unit,
                observations.errors if observations.whiten is None else None,
                np.array([key], np.uint64),
                settings.seed,
                observations.offset,
                observations.row_scale,
            )
            observations = replace(observations, response=restored[0], approximate=True)
            residuals = observations.residuals()
            notes += [grid_notes.unrounded(unit, yes), grid_notes.too_coarse(coarseness, yes)]
    return replace(observations, notes=observations.notes + grid_notes.sentences(*notes)), residuals
