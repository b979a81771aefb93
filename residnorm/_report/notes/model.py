"""Notes on the model say more of what the checks found than their table has room for."""

from residnorm._core.families.discrete import Counts
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.generalized.diagnosis import GeneralizedDiagnosis
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._report.formatting import label_text


def mean(diagnosis: Diagnosis) -> list[str]:
    finding = diagnosis.findings["mean"]
    if (
        finding.flagged
        and finding.pattern is Pattern.INTERCEPT
        and not diagnosis.fit.kind.is_out_of_sample
    ):
        return [
            "The model has no intercept. With arrays, statsmodels adds none unless you call "
            "sm.add_constant(X); in a formula, '- 1' or '+ 0' removes it."
        ]
    if finding.flagged and finding.pattern is Pattern.IDENTIFIER:
        name = finding.term
        variable = next(v for v in diagnosis.fit.regressors.variables if v.name == name)
        return [
            f"The {variable.distinct:,} values of {name} act like the labels of groups. For a "
            f"mean in each, use C({name}), or leave it out of the formula and absorb it."
        ]
    return []


def clusters(diagnosis: Diagnosis) -> list[str]:
    found, clusters = diagnosis.model.allowed.dependence, diagnosis.fit.clusters
    if found is None or clusters is None or "dependence" not in diagnosis.causes:
        return []
    notes, name = [], label_text(clusters.name)
    if found.slopes and diagnosis.findings["dependence"].pattern is not Pattern.SLOPES:
        slope = max(found.slopes, key=lambda slope: slope.inflation)
        notes.append(
            f"The slope of {label_text(slope.variable.name)} differs between levels of {name}. "
            "Clustered standard errors allow for that, but effects for the levels do not."
        )
    is_rejected = diagnosis.verdict.pvalue <= diagnosis.settings.alpha
    is_explained = is_rejected and "shape" not in diagnosis.causes
    is_left_out = found.clusters and not diagnosis.plain.absorbs(clusters)
    if is_left_out and is_explained and not diagnosis.fit.kind.has_family:
        notes.append(
            f"The shape check leaves out the effects of {name}, which may be far from normal. "
            "The report on a mixed model tests them."
        )
    return notes


def drift(diagnosis: Diagnosis) -> list[str]:
    if (drift := diagnosis.drift) is None:
        return []
    return [
        f"Allowing for {drift.name} leaves no serial correlation: the mean may lack it, "
        "though errors that wander can look the same."
    ]


def rivals(diagnosis: Diagnosis) -> list[str]:
    if diagnosis.findings["dependence"].rival:
        return [
            "The log of the response shows no lack of sphericity: skewed errors can imitate it."
        ]
    if not any(finding.rival for finding in diagnosis.findings.values()):
        return []
    return [
        "These data can hardly tell overdispersion from excess zeros: a model of either fits "
        "about as well. Choose by whether some rows could only ever be zero."
    ]


def alpha(diagnosis: Diagnosis) -> list[str]:
    """A GLM takes the negative binomial's alpha as given, and 1 if none was."""
    if not isinstance(diagnosis, GeneralizedDiagnosis):
        return []
    family = diagnosis.plain.regression.family
    is_default = isinstance(family, Counts) and family.alpha == 1
    if not (is_default or "dispersion" in diagnosis.causes) or diagnosis.estimated_alpha is None:
        return []
    assert isinstance(family, Counts)
    given = "1, the default" if is_default else f"{family.alpha:.3g}"
    return [
        f"The fit does not estimate alpha, but holds it at {given}. The data give "
        f"{diagnosis.estimated_alpha:.3g}: statsmodels' NegativeBinomial model estimates it."
    ]


def weights(diagnosis: Diagnosis) -> list[str]:
    observations = diagnosis.fit.observations
    if isinstance(observations, QuantileObservations) and observations.has_class_weights:
        return [
            "The weights follow the response, as class weights do, so the checks are of the fit "
            "without them. They shift the fitted probabilities, and make the printed standard "
            "errors wrong."
        ]
    if diagnosis.estimated_weights is None:
        return []
    return [
        "The weights seem to be estimated from these rows. The verdict and the fit's standard "
        "errors take them as known, and so mislead. The shape check allows for that."
    ]


def row_order(diagnosis: Diagnosis) -> list[str]:
    if (correlation := diagnosis.row_order_correlation) is None:
        return []
    # A column that was left out has a note of its own, which names the groups.
    if diagnosis.findings["dependence"].flagged or diagnosis.left_out:
        return []
    known = diagnosis.findings["dependence"].tested
    advice = ", pass time=" if known else " or in groups, pass time= or cluster="
    return [
        f"Neighbouring rows have similar residuals (correlation {correlation:.2f}). If the rows "
        f"are in time order{advice}: dependence can imitate the other faults."
    ]
