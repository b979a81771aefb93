"""A fit's kind says what it has, and what its things are called.

The adapter that reads a fit names its kind. The layers above ask the kind what they need to
know, and never guess it from a class name or from which fields are filled.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True, eq=False)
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
    #: What the tests of shape are applied to.
    residuals: str = "residuals"
    fitted: str = "fitted values"

    def __reduce__(self) -> str:
        # Kinds are compared by identity, so a pickle holds only the name of the constant.
        return self.name.upper()


SAMPLE = Kind("sample", is_about_shape=True, residuals="")
TABLE = Kind("table", is_about_shape=True, has_coefficients=False)
#: Small groups, each with its own mean.
GROUPS = Kind("groups", is_about_shape=True, has_coefficients=False)
REGRESSION = Kind("regression")
SERIES = Kind("series")
VOLATILITY = Kind("volatility", can_rescale=False)
GENERALIZED = Kind(
    "generalized",
    has_family=True,
    has_prediction_intervals=False,
    can_rescale=False,
    residuals="quantile residuals",
    fitted="linear predictor",
)
FORECAST = Kind(
    "forecast",
    is_out_of_sample=True,
    has_coefficients=False,
    residuals="errors",
    fitted="predictions",
)
#: A forecast of many steps from one origin, whose errors are worth about one observation.
PATH = replace(FORECAST, name="path", has_prediction_intervals=False, can_rescale=False)
#: A repeated-measures ANOVA, which prints F tests and no intervals.
REPEATED = Kind("repeated", has_coefficients=False, has_prediction_intervals=False)
MIXED = Kind("mixed")
#: The parts of a mixed model, which cannot be refitted alone.
MIXED_ERRORS = Kind("mixed_errors", can_rescale=False, residuals="")
MIXED_EFFECTS = Kind("mixed_effects", has_own_rows=False, can_rescale=False, residuals="")

KINDS = tuple(value for value in list(globals().values()) if isinstance(value, Kind))
