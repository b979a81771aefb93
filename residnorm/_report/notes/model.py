"""Notes on the model say more of what the checks found than their table has room for."""

import numpy as np

from residnorm._advice.influence import row_measures
from residnorm._core.families.discrete import Counts
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.generalized.diagnosis import GeneralizedDiagnosis
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._report.formatting import figure, label_text, told_apart

# Without such a row, the estimates move to the edge of a 50% confidence region (Cook 1977).
_INFLUENTIAL = 1


def left_out(diagnosis: Diagnosis) -> list[str]:
    if (column := diagnosis.left_out) is None:
        return []
    is_sample = diagnosis.fit.kind.is_about_shape and diagnosis.fitted.projection.is_plain
    text = (
        f"The column {label_text(column.name)} is not in the model, but its {column.levels:,} "
        f"groups hold {column.share:.0%} of the {'' if is_sample else 'residual '}variance"
    )
    # Named rows would decide the new estimate too.
    if (moved := column.moved) and not is_sample and not diagnosis.named:
        old, new = told_apart(moved.estimate, moved.new)
        text += f"; with it, the estimate for {label_text(moved.term)} goes from {old} to {new}"
    return [f"{text}."]


def influence(diagnosis: Diagnosis) -> list[str]:
    """A row can decide a fit without being an outlier, or a bad row."""
    kind = diagnosis.fit.kind
    if not (kind.has_coefficients and kind.has_own_rows) or kind.is_about_shape or diagnosis.named:
        return []
    if diagnosis.plain.is_exhausted:
        return []
    distance = np.fmax.reduce(row_measures(diagnosis)[2])
    if not distance > _INFLUENTIAL:
        return []
    return [f"One row has a Cook's distance of {figure(distance, 2)}; see influence()."]


def clusters(diagnosis: Diagnosis) -> list[str]:
    found, clusters = diagnosis.model.allowed.dependence, diagnosis.fit.clusters
    if found is None or clusters is None or "dependence" not in diagnosis.causes:
        return []
    notes, name = [], label_text(clusters.name)
    if found.slopes and diagnosis.findings["dependence"].pattern is not Pattern.SLOPES:
        slope = max(found.slopes, key=lambda slope: slope.inflation)
        notes.append(
            f"The slope of {label_text(slope.variable.name)} also differs between levels of {name}."
        )
    is_rejected = diagnosis.verdict.pvalue <= diagnosis.settings.alpha
    is_explained = is_rejected and "shape" not in diagnosis.causes
    is_left_out = found.clusters and not diagnosis.plain.absorbs(clusters)
    if is_left_out and is_explained and not diagnosis.fit.kind.has_family:
        notes.append(f"The shape check leaves out the effects of {name}, and did not test those.")
    return notes


def drift(diagnosis: Diagnosis) -> list[str]:
    if (drift := diagnosis.drift) is None:
        return []
    return [f"Allowing for {drift.name} leaves no serial correlation."]


def rivals(diagnosis: Diagnosis) -> list[str]:
    if diagnosis.findings["dependence"].rival:
        return [
            "The log of the response shows no lack of sphericity: skewed errors can imitate it."
        ]
    if not any(finding.rival for finding in diagnosis.findings.values()):
        return []
    return ["A model of overdispersion and one of excess zeros fit these data about as well."]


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
    return [f"The fit holds alpha at {given}. The data give {diagnosis.estimated_alpha:.3g}."]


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
    # A column that was left out, or a run of named rows, makes neighbours alike too.
    if diagnosis.findings["dependence"].flagged or diagnosis.left_out or diagnosis.named:
        return []
    options = "time=" if diagnosis.findings["dependence"].tested else "time= or cluster="
    return [f"Neighbouring rows' residuals correlate by {correlation:.2f}; see {options}."]
