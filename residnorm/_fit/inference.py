"""A fit's inference is the way in which it computes the intervals that it prints."""

from dataclasses import dataclass

from residnorm._base.arrays import Floats, Ints
from residnorm._fit.regressors import Factor


@dataclass(frozen=True, kw_only=True, eq=False)
class Inference:
    """This holds the estimates that the fit prints, and how it computes their intervals."""

    #: "nonrobust", "HC0" to "HC3", "cluster", "HAC", or another library's name for the rest.
    cov_type: str = "nonrobust"
    clusters: tuple[Factor, ...] = ()
    #: For "HAC": the longest lag, and the weights of lags 0 to that one if not Bartlett's.
    lags: int = 0
    lag_weights: Floats | None = None
    #: For "HAC": each row's time step, if not its position. Rows of one step are summed, as by
    #: Driscoll and Kraay, unless `series` puts them in different series.
    periods: Ints | None = None
    series: Ints | None = None
    #: For "cluster": the variance comes from leaving out each cluster in turn.
    is_jackknife: bool = False
    #: As printed, if a library prints them: one for each regressor, and then any other parameters.
    estimates: Floats | None = None
    standard_errors: Floats | None = None
    #: Those of the estimates, for a fit whose regressors have none.
    names: tuple[str, ...] = ()
    #: Of the t quantile in the intervals: infinite for a normal one, None for the residual df.
    df: float | None = None
    #: Then correlated errors bias the coefficients.
    has_lagged_response: bool = False
    #: Its prediction intervals take the whitened errors to be standard normal as they stand.
    claims_scale: bool = False
    #: Why its coefficients can have no robust intervals, or no interval be judged at all.
    why_not_robust: str = ""
    why_not_judged: str = ""

    @property
    def is_plain(self) -> bool:
        """Whether its standard errors take the model to be right."""
        return self.cov_type in ("nonrobust", "fixed scale")

    @property
    def is_robust(self) -> bool:
        """Whether they come from one of the sandwiches that residnorm knows."""
        return self.cov_type in ("HC0", "HC1", "HC2", "HC3", "cluster", "HAC")
