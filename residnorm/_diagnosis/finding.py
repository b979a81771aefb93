"""The result of one check, as data. The words for it are the report's business."""

import math
from dataclasses import dataclass
from enum import Enum, auto

#: The `term` of a pattern in the fitted values, and the `reason` for a model with no room left.
FITTED = "fitted values"
NOTHING_LEFT = "nothing is left after the other findings"


class Pattern(Enum):
    """What kind of departure a check saw, or came nearest to seeing."""

    NONE = auto()
    # of the mean
    INTERCEPT = auto()
    CURVE = auto()
    INTERACTION = auto()
    IDENTIFIER = auto()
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
    # of the dispersion, whose effect is the variance over the one claimed
    OVERDISPERSED = auto()
    UNDERDISPERSED = auto()
    # of the zeros, whose effect is their number over the one expected
    EXTRA_ZEROS = auto()
    FEW_ZEROS = auto()


@dataclass(frozen=True, kw_only=True)
class Finding:
    """`check` names the hypothesis. If it could not be tested, `reason` says why."""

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
    #: For slopes that differ, the clusters that they differ between.
    between: str = ""
    #: For the shape, the departure in the words of `Report.shape`.
    shape: str = ""
    #: For the zeros, how many there are and how many the model expects.
    observed: int = 0
    expected: float = math.nan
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
