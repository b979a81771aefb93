"""These tell type checkers which keywords an accessor passes on to a function."""

from typing import Literal, TypedDict

from residnorm._analyses.groups.multisample import Approach
from residnorm._analyses.transformations.max_w import FamilyName
from residnorm._fit.design import DesignLike
from residnorm._fit.ordering import RowValues
from residnorm._inputs.options import Options, Resolution, Rng


class _Reading(TypedDict, total=False):
    """These keywords say how values are read."""

    nan_policy: Literal["omit", "raise"]
    resolution: Resolution
    rng: Rng


class FitOptions(Options, total=False):
    """These are the keywords of `diagnose` for rows that may have times or clusters."""

    time: RowValues
    cluster: RowValues


class MultisampleOptions(FitOptions, total=False):
    """These are the keywords of `multisample`."""

    equal_var: bool
    approach: Approach


class SarkadiOptions(_Reading, total=False):
    """These are the keywords of `sarkadi`."""

    equal_var: bool
    shuffle: bool


class FitKurtosisOptions(_Reading, total=False):
    """These are the keywords of `anscombe_glynn` for a fit, which has its own design."""

    alternative: Literal["two-sided", "greater", "less"]


class KurtosisOptions(FitKurtosisOptions, total=False):
    """These are the keywords of `anscombe_glynn` for values."""

    design: "DesignLike | None"


class MaxWOptions(_Reading, total=False):
    """These are the keywords of `max_w`."""

    design: "DesignLike | None"
    family: FamilyName
    n_resamples: int | None
    progress: bool | None
