"""This module chooses what a fit's robust intervals allow for: rows, clusters or one series."""

from dataclasses import dataclass

from residnorm._advice.estimates.sandwiches import cosines_for
from residnorm._base.arrays import HUGE, largest_magnitude
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import are_same, is_nested
from residnorm._fit.periods import periods_of
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline

#: A series is taken as correlated below this p-value. The calibration study compares others.
SERIAL_BELOW = 0.2
#: Fewer clusters than this give intervals with about 3 degrees of freedom at best.
FEWEST_CLUSTERS = 5


@dataclass(frozen=True, eq=False)
class Method:
    """This says how the robust intervals are made. Where several ways apply, the widest is used."""

    #: None of them is nested in another.
    clusters: tuple[Factor, ...] = ()
    #: The order of one series.
    time: Timeline | None = None
    #: What the fit's own errors allow for, if they allow for more than these intervals could.
    own: str = ""

    @property
    def is_by_rows(self) -> bool:
        return not (self.clusters or self.time or self.own)

    @property
    def name(self) -> str:
        """Its short name, for the head of a column."""
        ways = [self.own, *(f"by {f.name}" for f in self.clusters), "serial" if self.time else ""]
        return ", ".join(filter(None, ways)) or "HC2"

    @property
    def text(self) -> str:
        ways = [f"the fit's own {self.own} standard errors"] if self.own else []
        if self.clusters:
            names = " and by ".join(factor.name for factor in self.clusters)
            ways.append(f"CR2 standard errors clustered by {names}")
        if self.time:
            ways.append(f"equal-weighted cosine standard errors over {self.time.name}")
        if len(ways) > 1:
            return f"the wider of {' and '.join(ways)}"
        return ways[0] if ways else "HC2 standard errors"


def why_no_coefficients(fit: Fit) -> str:
    """Why the fit has no coefficients; empty if it has some."""
    if fit.part:
        return "this is one part of a mixed model, whose estimates are in the whole fit's report"
    regressors = fit.regressors
    if not fit.kind.has_coefficients or regressors.names == ():
        return "there are no coefficients" + (" but the effects" if regressors.absorbed else "")
    if regressors.names is None and not fit.inference.names:
        return "this design does not know its regressors; diagnose the fit itself"
    if largest_magnitude(fit.observations.response) > HUGE:
        return f"the response has values past {HUGE:g}, where estimates overflow; rescale it"
    return ""


def why_not_robust(fit: Fit) -> str:
    """Why the coefficients can have no robust intervals; empty if they can."""
    if reason := why_no_coefficients(fit):
        return reason
    if not fit.has_linear_predictor:
        return "the model's parameters are not least-squares coefficients"
    return fit.inference.why_not_robust


def method_for(diagnosis: Diagnosis) -> Method | None:
    """The method that suits this diagnosis; None if there can be no robust intervals."""
    fit = diagnosis.fit
    if why_not_robust(fit):
        return None
    own = _own_errors(fit)
    periods = periods_with_effects(diagnosis)
    if own and not periods and not _needs_more(diagnosis):
        return Method(own=own)
    clusters = _coarsest([*_known_clusters(diagnosis), *periods])
    time = fit.time if fit.time and _is_one_series(diagnosis, fit.time, clusters) else None
    if time is not None:
        # The cosines allow for whatever the rows of one time share.
        clusters = tuple(f for f in clusters if not f.fixes(time.steps))
    elif not clusters and fit.time and not fit.time.units:
        dates = Factor(fit.time.name, fit.time.steps)
        clusters = (dates,) if dates.size < len(dates.codes) else ()
    return Method(clusters, time, own)


def periods_with_effects(diagnosis: Diagnosis) -> list[Factor]:
    """A panel's periods, if the mean lacks their effects: those then act as shared errors."""
    if (periods := periods_of(diagnosis.fit)) is None or periods.size < FEWEST_CLUSTERS:
        return []
    added = diagnosis.model.allowed.terms
    return [periods] if added and any(are_same(f, periods) for f in added.factors) else []


def _own_errors(fit: Fit) -> str:
    inference = fit.inference
    if len(_coarsest(list(inference.clusters))) > 1:
        return "two-way clustered"
    if inference.cov_type != "HAC":
        # One that residnorm does not know may allow for anything.
        is_known = inference.is_plain or inference.is_robust
        return "" if is_known else inference.cov_type
    periods = inference.periods
    if periods is not None and inference.series is None and periods.max() + 1 < len(periods):
        return "Driscoll–Kraay"
    # Without a known order or units, only the fit knows which rows are neighbours.
    return "HAC" if fit.time is None else ""


def _needs_more(diagnosis: Diagnosis) -> bool:
    """Whether the dependence that was found may reach further than the fit's own errors do."""
    if not diagnosis.searched["dependence"].flagged:
        return False
    # A kernel stops at its last lag, however slowly the correlation fades.
    return diagnosis.fit.inference.cov_type == "HAC" or not diagnosis.handles("dependence")


def _known_clusters(diagnosis: Diagnosis) -> list[Factor]:
    fit = diagnosis.fit
    known = [*filter(None, [diagnosis.given_clusters]), *fit.inference.clusters]
    if groups := fit.modelled_groups:
        return (
            known + [f for f in (*groups, fit.clusters) if f is not None and f.size > 1] or groups
        )
    units = fit.time.units if fit.time else None
    if known and units is not None and not any(is_nested(units, f) for f in known):
        is_whitened = fit.observations.whiten is not None
        return [*known, units] if is_whitened or diagnosis.model.allowed.serial else known
    if known or fit.clusters is None:
        return known
    # A few absorbed levels, such as two sexes, are no clusters unless the check says so.
    if fit.clusters.size < FEWEST_CLUSTERS:
        found = diagnosis.model.allowed.dependence
        return [fit.clusters] if found and found.clusters else []
    return [fit.clusters]


def _coarsest(factors: list[Factor]) -> tuple[Factor, ...]:
    kept: list[Factor] = []
    for factor in sorted(factors, key=lambda factor: factor.size):
        is_rows = factor.size == len(factor.codes)
        if not is_rows and not any(is_nested(factor, other) for other in kept):
            kept.append(factor)
    return tuple(kept)


def _is_one_series(diagnosis: Diagnosis, time: Timeline, clusters: tuple[Factor, ...]) -> bool:
    if (time.units and clusters) or not cosines_for(Factor("", time.steps).size):
        return False
    if any(not factor.fixes(time.steps) for factor in clusters):
        # Clusters that span several times may explain the dependence by themselves.
        finding = diagnosis.searched["dependence"]
        is_serial = finding.flagged and not finding.is_within_clusters
        return is_serial or diagnosis.model.allowed.serial is not None
    is_allowed_for = diagnosis.fit.inference.cov_type == "HAC"
    return is_allowed_for or diagnosis.searched["dependence"].pvalue < SERIAL_BELOW
