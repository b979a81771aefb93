"""The dispersion and the zeros of a generalized model are tested by one parametric bootstrap.

Each statistic is a sum over the rows, judged against responses that are drawn from the fit and
refitted. With many rows, a sample of them stands in for all.
"""

import math
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.streams import Purpose
from residnorm._checks.dispersion import pearson
from residnorm._checks.dispersion.pearson import informativeness, rank_of
from residnorm._checks.ranked import Ranked
from residnorm._checks.zeros import count as zeros
from residnorm._core.families.discrete import Discrete
from residnorm._core.families.family import Family
from residnorm._core.families.regression import Regression
from residnorm._core.nulls.draws import simulate
from residnorm._diagnosis.finding import Finding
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
_TESTS = {"dispersion": pearson, "zeros": zeros}


def tests(fit: Regression, checks: tuple[str, ...], settings: Settings) -> dict[str, Finding]:
    """Two-sided findings for "dispersion", "zeros" or both, on the same draws."""
    drawn = _stand_in(fit)

    def statistics(responses: Floats, mean: Floats, family: Family) -> Floats:
        return np.column_stack(
            [_TESTS[check].statistic(responses, mean, family) for check in checks]
        )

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
        bias = rank_of(fit) / rank_of(drawn) * math.sqrt(len(drawn.response) / len(fit.response))
        draws = made + (bias - 1) * made.mean(axis=0)
        judged = zip(checks, observed, draws.T, strict=True)
        found = {
            check: _TESTS[check].finding(fit, Ranked.among(value, null))
            for check, value, null in judged
        }
        large = 2 * _CLEARLY_LARGE if count == _PILOT_RUN else _CLEARLY_LARGE
        large = max(large, 2 * settings.alpha)
        if not any(_CLEARLY_SMALL < finding.pvalue < large for finding in found.values()):
            break
    return {c: replace(f, flagged=f.pvalue <= settings.alpha) for c, f in found.items()}


def _stand_in(fit: Regression) -> Regression:
    """The fit on a sample of its rows, spaced evenly through the fitted means."""
    n, rows = len(fit.response), max(_LEAST_ROWS_DRAWN, _ROWS_FOR_EACH_PARAMETER * rank_of(fit))
    if isinstance(fit.family, Discrete) and n > 2 * rows:
        information = np.mean(informativeness(fit.mean, fit.family) ** 2)
        rows = max(rows, int(min(_ENOUGH_INFORMATION / information, _MOST_ROWS_FOR_RARE_EVENTS)))
    if n <= 2 * rows:
        return fit
    return fit.on(fit.order[((np.arange(rows) + 0.5) * n / rows).astype(np.intp)])
