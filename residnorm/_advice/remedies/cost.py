"""The time of a trial is estimated from the fit's size and kind, and never read off a clock.

So a report and its remedies are the same on every machine.
"""

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import Recipe

# About how long one trial may take for a report to wait for it, and all those of `remedies()`.
_SECONDS_FOR_A_STEP, _SECONDS_FOR_ALL = 1.4, 3.5


def is_quick(diagnosis: Diagnosis, recipe: Recipe) -> bool:
    """Whether the printed report may wait for this trial."""
    seconds = diagnosis.seconds_to_refit()
    if not diagnosis.fit.has_linear_predictor:
        # The Kalman filter keeps a state for each step of a season, and their covariances.
        seconds += 1e-5 * diagnosis.plain.n_fit * recipe.season**2
    return seconds <= _SECONDS_FOR_A_STEP


def affordable_trials(diagnosis: Diagnosis) -> int:
    return int(_SECONDS_FOR_ALL / diagnosis.seconds_to_refit())
