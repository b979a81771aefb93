"""These tests ask whether a response varies as much as its model claims, and is zero as often.

Each statistic is a sum over the rows, judged against responses that are drawn from the fit and
refitted. With many rows, a sample of them stands in for all.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, row_dots
from residnorm._base.streams import Purpose
from residnorm._core.families.discrete import Discrete, Proportions
from residnorm._core.families.family import Family
from residnorm._core.families.regression import Regression
from residnorm._core.nulls.draws import simulate
from residnorm._core.nulls.gamma import skewed_tail
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._inputs.options import Settings

# The longer run is for a close call, and gives a p-value of 0.05 to a tenth of itself.
_SHORT_RUN, _LONG_RUN, _LONG_RUN_VALUES = 199, 1999, 600_000
# Real counts are seldom a close call, and so few draws show that.
_PILOT_RUN = 39
# No longer run could bring such p-values near the level.
_CLEARLY_LARGE, _CLEARLY_SMALL = 0.25, 1e-12
# A sample of the rows must be large enough for its statistics to be nearly normal, as all the
# rows' are: so many rows, so many for each coefficient, and so many counts that can show a spread.
_LEAST_ROWS_DRAWN, _MOST_ROWS_FOR_RARE_EVENTS = 1500, 50_000
_ROWS_FOR_EACH_PARAMETER = 10
_ENOUGH_INFORMATION = 50


def tests(fit: Regression, checks: tuple[str, ...], settings: Settings) -> dict[str, Finding]:
    """Two-sided findings for "dispersion", "zeros" or both, on the same draws."""
    drawn = _stand_in(fit)

    def statistics(responses: Floats, mean: Floats, family: Family) -> Floats:
        return np.column_stack([_STATISTICS[check](responses, mean, family) for check in checks])

    def work(rng: np.random.Generator, size: int) -> Floats:
        responses = drawn.draw(rng, size)
        return statistics(responses, *drawn.fitted_to(responses))

    observed = statistics(fit.response[None], fit.mean[None], fit.family)[0]
    longest = min(max(_LONG_RUN_VALUES // len(drawn.response), _SHORT_RUN), _LONG_RUN)
    runs = (
        [settings.n_resamples]
        if settings.n_resamples
        else sorted({_PILOT_RUN, _SHORT_RUN, longest})
    )
    made = np.empty((0, len(checks)))
    for count in runs:
        more = count - len(made), settings.seed, Purpose.COUNTS, settings.progress
        key = [len(made)] if len(made) else []
        made = np.vstack([made, simulate(work, drawn.projection, *more, key=key)])
        # The bias from the fit grows with its rank, and falls with the root of the rows.
        bias = _rank(fit) / _rank(drawn) * math.sqrt(len(drawn.response) / len(fit.response))
        draws = made + (bias - 1) * made.mean(axis=0)
        judged = zip(checks, observed, draws.T, strict=True)
        found = {check: _finding(fit, check, value, null) for check, value, null in judged}
        large = 2 * _CLEARLY_LARGE if count == _PILOT_RUN else _CLEARLY_LARGE
        large = max(large, 2 * settings.alpha)
        if not any(_CLEARLY_SMALL < finding.pvalue < large for finding in found.values()):
            break
    return {c: replace(f, flagged=f.pvalue <= settings.alpha) for c, f in found.items()}


def _rank(fit: Regression) -> int:
    return max(len(fit.response) - fit.projection.df_resid, 1)


def _stand_in(fit: Regression) -> Regression:
    """Rows spaced evenly through the fitted means."""
    n, rows = len(fit.response), max(_LEAST_ROWS_DRAWN, _ROWS_FOR_EACH_PARAMETER * _rank(fit))
    if isinstance(fit.family, Discrete) and n > 2 * rows:
        information = np.mean(_informativeness(fit.mean, fit.family) ** 2)
        rows = max(rows, int(min(_ENOUGH_INFORMATION / information, _MOST_ROWS_FOR_RARE_EVENTS)))
    if n <= 2 * rows:
        return fit
    return fit.on(fit.order[((np.arange(rows) + 0.5) * n / rows).astype(np.intp)])


def _informativeness(mean: Floats, family: Discrete) -> Floats:
    """Near one for a large count. A count that is hardly ever two can show little spread."""
    weights = 1 / (1 + 2 / (family.plain_variance(mean) * family.weights))
    return weights * (1 - 1 / family.weights) if isinstance(family, Proportions) else weights


def _dispersion(responses: Floats, mean: Floats, family: Family) -> Floats:
    """Pearson's statistic, less the part of it that the counts themselves fix."""
    residuals = (responses - mean) / np.sqrt(family.variance(mean))
    if not isinstance(family, Discrete):
        return np.asarray((residuals**2 - 1).sum(axis=1) / math.sqrt(mean.shape[1]))
    weights = _informativeness(mean, family)
    excess = (residuals - family.skewness(mean)) * residuals - 1
    excess *= family.counted_share(responses, mean)
    return np.asarray(row_dots(excess, weights) / np.sqrt(row_dots(weights, weights) + 1e-200))


def _zeros(responses: Floats, mean: Floats, family: Family) -> Floats:
    assert isinstance(family, Discrete)
    expected = family.zero_probability(mean)
    excess = np.count_nonzero(responses == 0, axis=1) - expected.sum(axis=1)
    return np.asarray(excess / np.sqrt(row_dots(expected, 1 - expected) + 0.25))


_STATISTICS = {"dispersion": _dispersion, "zeros": _zeros}


def zero_counts(fit: Regression) -> tuple[int, float]:
    """Observed and expected."""
    assert isinstance(fit.family, Discrete)
    return int(np.sum(fit.response == 0)), float(fit.family.zero_probability(fit.mean).sum())


def as_fitted(fit: Regression, check: str) -> float:
    """What the user could compute: the zeros expected, or Pearson's statistic over its df."""
    if check == "zeros":
        return zero_counts(fit)[1]
    return _variance_ratio(fit, None, 0.0)


def _finding(fit: Regression, check: str, observed: float, draws: Floats) -> Finding:
    is_high = bool(observed > np.median(draws))
    tail, is_bound = _tail(*((observed, draws) if is_high else (-observed, -draws)))
    zeros, expected = 0, math.nan
    if check == "dispersion":
        pattern = Pattern.OVERDISPERSED if is_high else Pattern.UNDERDISPERSED
        effect = _variance_ratio(fit, is_high, observed - float(np.median(draws)))
    else:
        pattern = Pattern.EXTRA_ZEROS if is_high else Pattern.FEW_ZEROS
        zeros, expected = zero_counts(fit)
        effect = zeros / max(expected, 1e-300)
        if is_bound:
            # A few zeros have a Poisson tail at most, which a smooth curve would understate.
            beyond = scipy.special.gammainc(zeros, expected) if is_high else math.exp(-expected)
            tail = min(max(tail, float(beyond) if expected < 10 else 0), 1 / (len(draws) + 1))
        # The nearest whole number is no evidence, however little the draws vary.
        if abs(zeros - expected) < 0.5:
            tail, is_bound = 0.5, False
    pvalue = min(max(2 * tail, SMALLEST_PVALUE), 1.0)
    return Finding(
        check=check,
        pvalue=pvalue,
        is_bound=is_bound,
        pattern=pattern,
        effect=effect,
        observed=zeros,
        expected=expected,
    )


def _tail(observed: float, draws: Floats) -> tuple[float, bool]:
    """The upper tail; and whether it is past the draws, and so continued by a gamma curve."""
    beyond = np.count_nonzero(draws >= observed - 1e-9)
    ranked = (1 + beyond) / (len(draws) + 1)
    if beyond or not draws.std() > 0:
        return ranked, not beyond
    z = (np.append(draws, observed) - draws.mean()) / draws.std()
    # More skewed than the draws by two standard errors, so as to overstate the p-value.
    skewness = max(np.mean(z[:-1] ** 3), 0) + 2 * math.sqrt(6 / len(draws))
    return min(ranked, float(skewed_tail(z[-1], skewness))), True


def _variance_ratio(fit: Regression, is_high: bool | None, excess: float) -> float:
    """Pearson's statistic over its degrees of freedom, unless tiny means tip it the other way."""
    family = fit.family
    squares = (fit.response - fit.mean) ** 2 / family.variance(fit.mean)
    if not isinstance(family, Discrete):
        return float(squares.sum() / fit.projection.df_resid)
    counted = np.broadcast_to(family.counted_share(fit.response, fit.mean), len(squares))
    ratio = float(counted @ squares / max(counted.sum() - _rank(fit), 1))
    if is_high is None or (ratio > 1) == is_high:
        return ratio
    weights = _informativeness(fit.mean, family)
    return max(1 + excess * math.sqrt(weights @ weights) / float(weights @ counted), 0.0)
