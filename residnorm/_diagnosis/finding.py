"""A finding is the result of one check, as data. The report puts it into words."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from residnorm._fit import recipe

#: The `term` of a pattern in the fitted values, and the `reason` for a model with no room left.
FITTED = recipe.FITTED
NOTHING_LEFT = "nothing is left after the other findings"
#: The `term` of extra variance that goes with a binomial's numbers of trials.
TRIALS = "the number of trials"


class Pattern(Enum):
    """A pattern is the kind of departure that a check saw, or came nearest to seeing."""

    NONE = auto()
    # of the mean
    INTERCEPT = auto()
    CURVE = auto()
    INTERACTION = auto()
    IDENTIFIER = auto()
    PERIODS = auto()
    # of the variance
    GROWS = auto()
    FALLS = auto()
    BENDS = auto()
    BY_GROUP = auto()
    VOLATILITY = auto()
    # of dependence
    SERIAL = auto()
    SEASONAL = auto()
    CLUSTERS = auto()
    SLOPES = auto()
    SPHERICITY = auto()
    # of the dispersion, whose effect is the variance over the one claimed
    OVERDISPERSED = auto()
    UNDERDISPERSED = auto()
    # of the zeros, whose effect is their number over the one expected
    EXTRA_ZEROS = auto()
    FEW_ZEROS = auto()


class Layout(Enum):
    """A layout says how clusters that a mixed model lacks lie among its groups."""

    CROSSED = auto()
    #: Each cluster is a part of one group.
    WITHIN = auto()
    #: Each cluster holds whole groups.
    AROUND = auto()


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A finding says what one check saw. If nothing could be tested, `reason` says why."""

    check: str
    pvalue: float = math.nan
    #: The p-value lies past the simulated range, and is an upper bound.
    is_bound: bool = False
    flagged: bool = False
    pattern: Pattern = Pattern.NONE
    #: Where the departure is: a regressor, a product of two, a factor, or the fitted values.
    term: str = ""
    effect: float = math.nan
    #: For serial dependence, the lag with the strongest correlation.
    lag: int = 0
    #: For serial dependence, a period at which the correlation clearly peaks, if any.
    season: int = 0
    #: For an interaction, the names of its two variables or factors.
    factors: tuple[str, ...] = ()
    #: For clusters in a mixed model.
    layout: Layout | None = None
    #: For slopes that differ, the clusters that they differ between.
    between: str = ""
    #: For the shape, the departure in the words of `Report.shape`.
    shape: str = ""
    #: The same as signs: -1 for left-skewed or light-tailed, 1 for right-skewed or heavy-tailed.
    skew: int = 0
    tails: int = 0
    #: For the zeros, how many there are and how many the model expects.
    observed: int = 0
    expected: float = math.nan
    #: With no other fault allowed for: the dispersion's effect, or the zeros that are expected.
    as_fitted: float = math.nan
    #: Where extra variance grows with the trials, the correlation of two trials in one row.
    correlation: float = math.nan
    #: A check whose fault would explain this one's evidence nearly as well.
    rival: str = ""
    #: In a mixed model, the part that it is about.
    part: str = ""
    allows_for: tuple[str, ...] = ()
    reason: str = ""

    @property
    def is_within_clusters(self) -> bool:
        return self.pattern in (Pattern.CLUSTERS, Pattern.SLOPES)

    @property
    def tested(self) -> bool:
        return not math.isnan(self.pvalue)
