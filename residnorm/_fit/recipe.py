"""A recipe describes a change to a model, whichever library made that model."""

from dataclasses import dataclass, fields, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._fit.inference import Inference
from residnorm._inputs.options import Settings

#: The term of weights that follow the fitted values.
FITTED = "fitted values"
#: A cubic spline with two inner knots.
SPLINE_DF = 5


class Form(Enum):
    """A form is a way for a numeric regressor to enter, other than as a line."""

    LOG = auto()
    SQUARE = auto()
    SMOOTH = auto()


class Estimator(Enum):
    """These are the estimators that can take the place of the fit's own."""

    SAME = auto()
    ROBUST = auto()
    MEDIAN = auto()
    RANDOM_INTERCEPTS = auto()
    AUTOREGRESSIVE = auto()
    GARCH = auto()
    GAMMA = auto()
    POISSON = auto()
    NEGATIVE_BINOMIAL = auto()
    QUASI_POISSON = auto()
    FRACTIONAL = auto()
    ZERO_INFLATED = auto()
    ZERO_INFLATED_NEGATIVE_BINOMIAL = auto()


@dataclass(frozen=True)
class Weights:
    """These are new weights for a model, which follow one term.

    `template` is code with {0} for the term's values. For a factor, `levels` instead has a row
    and a weight for each level.
    """

    term: str
    template: str = ""
    levels: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A recipe is a set of changes to a model.

    Each field is one change, and the default makes none. Terms have the diagnosis's names.
    """

    #: Code with {0} for the response.
    response: str = ""
    forms: tuple[tuple[str, Form], ...] = ()
    products: tuple[tuple[str, str], ...] = ()
    intercept: bool = False
    cluster_effects: bool = False
    period_effects: bool = False
    #: A mixed model gains a variance component for the fit's clusters.
    cluster_variance: bool = False
    #: Terms whose effects differ between a mixed model's groups.
    random_slopes: tuple[str, ...] = ()
    #: A straight trend in time, or a shift of level after this many distinct times.
    trend: bool = False
    shift_after: int = 0
    season: int = 0
    lags: tuple[int, ...] = ()
    #: They multiply the fit's own.
    weights: tuple[Weights, ...] = ()
    unweighted: bool = False
    #: Between the trials of a binomial row, which sets its weight (Williams 1982).
    trial_correlation: float = 0.0
    #: A GLM of counts becomes a negative binomial one with this alpha, under its own link.
    alpha: float = 0.0
    cov_type: str = ""
    max_lag: int = 0
    #: Rows left out: by position among the fit's, and those whose response has one of these values.
    dropped: tuple[int, ...] = ()
    piles: tuple[float, ...] = ()
    estimator: Estimator = Estimator.SAME
    resolution: float = 0.0
    #: New code for a keyword of a call that has no formula, with {0} for its present value.
    keywords: tuple[tuple[str, str], ...] = ()

    def _changes(self) -> dict[str, Any]:
        values = {f.name: (getattr(self, f.name), f.default) for f in fields(self)}
        return {name: value for name, (value, default) in values.items() if value != default}

    def changes_only(self, *names: str) -> bool:
        return set(self._changes()) <= set(names)

    @property
    def drifts(self) -> bool:
        return self.trend or bool(self.shift_after)

    @property
    def is_formula_only(self) -> bool:
        return self.changes_only(*TERMS, *EFFECTS, *DRIFTS, "response", "season", "lags")

    @property
    def keeps_rows(self) -> bool:
        is_filtered = self.estimator is Estimator.AUTOREGRESSIVE
        return not (self.dropped or self.piles or self.lags or is_filtered)

    @property
    def claims_no_shape(self) -> bool:
        """Whether the new fit assumes no distribution, and so cannot be diagnosed."""
        is_pseudo = self.estimator is Estimator.POISSON and bool(self.cov_type)
        return is_pseudo or self.estimator in (Estimator.ROBUST, Estimator.MEDIAN)

    def report_options(self, settings: Settings) -> dict[str, Any]:
        """The options for the new fit's report. A new scale has to seek its unit of rounding."""
        given = settings.resolution
        resolution = "auto" if given and self.response else self.resolution or given
        return {
            "alpha": settings.alpha,
            "n_resamples": settings.n_resamples,
            "resolution": resolution,
        }

    def keeps_errors_of(self, inference: Inference) -> bool:
        """Any robust errors allow for unequal variance, so HC errors never displace them."""
        return not self.cov_type or (self.cov_type.startswith("HC") and not inference.is_plain)

    def new_response(self, values: Any) -> Any:
        return applied(self.response or "{0}", values)

    def new_keywords(self, own: dict[str, Any], **names: Any) -> dict[str, Any]:
        """A call's keywords with the changes in `keywords`, whose code may use these `names`."""
        changed = dict(own)
        for keyword, template in self.keywords:
            changed[keyword] = applied(template, changed[keyword], **names)
        return changed

    def then(self, later: "Recipe") -> "Recipe | None":
        """Both changes, if the later one, found on this one's fit, can be told of the first."""
        mine, changes = self._changes(), later._changes()
        by_position = later.dropped or any(weights.levels for weights in later.weights)
        if by_position and not self.keeps_rows:
            return None
        if later.response and (
            self.keywords or self.weights or self.resolution or self.estimator != Estimator.SAME
        ):
            return None
        if (self.response or self.weights) and later.estimator in GLM_ESTIMATORS:
            return None
        for name in set(mine) & set(changes):
            if name not in ("forms", "products", "weights", "keywords") or set(mine[name]) & set(
                changes[name]
            ):
                return None
            changes[name] = mine[name] + changes[name]
        both = replace(self, **changes)
        terms = [[name for name, _ in both.forms], [weights.term for weights in both.weights]]
        return both if all(len(set(names)) == len(names) for names in terms) else None


def truncated_powers(z: Floats) -> Floats:
    """With the standardized variable z itself, these rows span its spline of `Form.SMOOTH`."""
    knots = np.unique(np.quantile(z, np.linspace(0, 1, SPLINE_DF - 1)[1:-1]))
    knots = knots[(z.min() < knots) & (knots < z.max())]
    return np.vstack([z**2, z**3, np.maximum(z - knots[:, None], 0) ** 3])


def applied(template: str, values: Any, **names: Any) -> Any:
    """The value of one of a recipe's templates. No label of the user's is ever a part of one."""
    return eval(template.format("values"), {"np": np, "I": lambda x: x, "values": values, **names})


ANY_CHANGE = tuple(field.name for field in fields(Recipe))
TERMS = ("forms", "products", "intercept")
DRIFTS = ("trend", "shift_after")
EFFECTS = ("cluster_effects", "period_effects")
GLM_ESTIMATORS = (
    Estimator.GAMMA,
    Estimator.POISSON,
    Estimator.NEGATIVE_BINOMIAL,
    Estimator.QUASI_POISSON,
    Estimator.FRACTIONAL,
)
