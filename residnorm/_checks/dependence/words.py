"""These are the words and the notes of the dependence check."""

from dataclasses import replace

from residnorm._checks.dependence.pattern import Pattern
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.formatting import label_text
from residnorm._fit.nesting import is_nested
from residnorm._fit.regressors import Factor
from residnorm._fit.repeated import RepeatedObservations


def words(diagnosis: Diagnosis, finding: Finding) -> Words:
    fit, pattern, term = diagnosis.fit, Pattern(finding.pattern), finding.term_text
    between = label_text(finding.between)
    seen = pattern.value.format(term=term, effect=finding.effect, lag=finding.lag, between=between)
    if isinstance(fit.observations, RepeatedObservations):
        return Words(
            seen=seen,
            figure=f"Greenhouse and Geisser's ε = {finding.effect:.2f}",
            cause="a lack of sphericity",
            unseen="no evidence against sphericity",
            method=next(e.test for e in fit.observations.effects if e.name == finding.term),
        )
    usual = Words(
        seen=seen,
        cause="dependence",
        unseen="no evidence of correlation",
        absent="dependence",
        method="tests of a mean and slopes for each cluster",
    )
    if not finding.is_within_clusters:
        return replace(usual, found=seen, method="Breusch–Godfrey tests")
    if fit.random is None:
        return usual
    if pattern is Pattern.SLOPES:
        return replace(usual, cause=f"missing random slopes of {term}")
    if finding.part or (clusters := diagnosis.of_errors.fit.clusters) is None:
        return usual
    where = _layout(clusters, fit.random.groups)
    seen = f"random effects of {term}, {where}, would take {finding.effect:.0%} of the variance"
    return replace(usual, seen=seen, cause=f"missing random effects of {term}")


def _layout(clusters: Factor, groups: Factor) -> str:
    if is_nested(clusters, groups):
        return "nested in the groups"
    return "which hold the groups" if is_nested(groups, clusters) else "crossed with the groups"


def notes(diagnosis: Diagnosis) -> list[str]:
    return [*_on_times(diagnosis), *_on_clusters(diagnosis)]


def _on_times(diagnosis: Diagnosis) -> list[str]:
    time = diagnosis.fit.time
    if time is None or not diagnosis.findings["dependence"].tested:
        return []
    name = label_text(time.name)
    if time.is_by_name:
        return [f"By its name, {name} was taken for the time. To choose another, pass time=."]
    if time.is_shared and time.units is None:
        return [
            f"Rows that share a value of {name} were compared with each other, and their mean "
            "with earlier ones. If the same units recur, name them with cluster=."
        ]
    return []


def _on_clusters(diagnosis: Diagnosis) -> list[str]:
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
