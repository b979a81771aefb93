"""A fit's kind says what can be done with it, and what its things are called.

The adapter that reads a fit names its kind. The advice and the report read these fields, and never
ask which kind it is.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Kind:
    """A kind says what one type of fit has. The defaults describe a least-squares regression."""

    name: str
    #: The user asked about a distribution, and made no model whose terms could be at fault.
    is_about_shape: bool = False
    #: The predictions were not fitted to these rows, so their errors keep any bias.
    is_out_of_sample: bool = False
    #: It assumes a family of distributions, and is judged by quantile residuals.
    has_family: bool = False
    #: Its rows are the user's own, and not groups' estimated effects.
    has_own_rows: bool = True
    has_coefficients: bool = True
    has_prediction_intervals: bool = True
    #: A new scale for the response, such as its log, is a change that can be made.
    can_rescale: bool = True
    #: So is another family of distributions, or a model in two parts.
    can_change_family: bool = False
    #: What missing terms would do to its estimates has a closed form.
    can_add_terms: bool = True
    #: Its subjects have random effects or repeated measures.
    has_subjects: bool = False
    #: The checks whose remedies come first, since no term could do what they do.
    first_to_mend: tuple[str, ...] = ()
    #: What the tests of shape are applied to.
    residuals: str = "residuals"
    fitted: str = "fitted values"


SAMPLE = Kind("sample", is_about_shape=True, can_change_family=True, residuals="")
TABLE = Kind("table", is_about_shape=True, can_change_family=True, has_coefficients=False)
#: Small groups, each with its own mean.
GROUPS = Kind("groups", is_about_shape=True, has_coefficients=False)
REGRESSION = Kind("regression", can_change_family=True)
#: The kinds that are least-squares fits of the rows themselves.
LEAST_SQUARES = (SAMPLE, TABLE, REGRESSION)
SERIES = Kind("series")
VOLATILITY = Kind("volatility", can_rescale=False)
GENERALIZED = Kind(
    "generalized",
    has_family=True,
    has_prediction_intervals=False,
    can_rescale=False,
    can_add_terms=False,
    first_to_mend=("dispersion", "zeros"),
    residuals="quantile residuals",
    fitted="linear predictor",
)
FORECAST = Kind(
    "forecast",
    is_out_of_sample=True,
    has_coefficients=False,
    first_to_mend=("dispersion",),
    residuals="errors",
    fitted="predictions",
)
#: A forecast of many steps from one origin, whose errors are worth about one observation.
PATH = replace(FORECAST, name="path", has_prediction_intervals=False, can_rescale=False)
#: A repeated-measures ANOVA, which prints F tests and no intervals.
REPEATED = Kind(
    "repeated", has_coefficients=False, has_prediction_intervals=False, has_subjects=True
)
MIXED = Kind(
    "mixed",
    has_prediction_intervals=False,
    can_add_terms=False,
    has_subjects=True,
    first_to_mend=("dependence",),
)
#: The parts of a mixed model, which cannot be refitted alone.
MIXED_ERRORS = Kind("mixed_errors", can_rescale=False, residuals="")
MIXED_EFFECTS = Kind("mixed_effects", has_own_rows=False, can_rescale=False, residuals="")
