"""The time of a trial is estimated from the fit's size and kind, and never read off a clock.

So a report and its remedies are the same on every machine. The costs are rough medians over the
sweep, in seconds on one slow core.
"""

from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe

# About how long one trial may take for a report to wait for it, and all those of `remedies()`.
_SECONDS_FOR_A_STEP, _SECONDS_FOR_ALL = 1.4, 3.5


def _seconds(fit: Fit, recipe: Recipe) -> float:
    values, n = fit.regressors.columns.size, len(fit.observations.labels)
    # The null is drawn less often as the rows grow, so its cost levels off.
    seconds = 0.2 + 0.5 * min(n / 1500, 1) + 1.5e-6 * values + 5e-5 * n
    if fit.kind.has_family:
        seconds += 0.6 * min(values / 2000, 1)
    if fit.random:
        seconds += 0.01 * fit.random.groups.size
    if fit.kind is kinds.SERIES:
        # The Kalman filter keeps a state for each step of a season, and their covariances.
        seconds += 1e-5 * n * recipe.season**2
    return seconds


def is_quick(fit: Fit, recipe: Recipe) -> bool:
    """Whether the printed report may wait for this trial."""
    return _seconds(fit, recipe) <= _SECONDS_FOR_A_STEP


def affordable_trials(fit: Fit) -> int:
    return int(_SECONDS_FOR_ALL / _seconds(fit, Recipe()))
