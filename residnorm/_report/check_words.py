"""Each check has the words here in which a report speaks of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.impact.handled import handled
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._fit.fit import Fit
from residnorm._fit.inference import Inference
from residnorm._fit.repeated import RepeatedObservations, WithinEffect


@dataclass(frozen=True)
class Words:
    """These are one check's words. `no_evidence` is empty where it names a distribution."""

    #: Its fault as a noun, where the pattern found has no plainer name.
    cause: str
    no_evidence: str
    #: For a paper: how it is tested, and what there was no evidence of.
    method: Callable[[Fit, Finding], str]
    absent: str = ""
    #: Its figures differ from those that the fit itself gives, once other faults are allowed for.
    names_allowances: bool = False

    def fault(self, finding: Finding) -> str:
        is_sphericity = finding.pattern is Pattern.SPHERICITY
        return "a lack of sphericity" if is_sphericity else self.absent or self.cause


def _of_the_mean(fit: Fit, finding: Finding) -> str:
    if fit.kind.is_out_of_sample:
        return "tests of the errors' mean and of polynomials in the predictions"
    return f"RESET-type {'score tests' if fit.kind.has_family else 'tests'}"


def _of_dependence(fit: Fit, finding: Finding) -> str:
    if isinstance(fit.observations, RepeatedObservations):
        effect = next(e for e in fit.observations.effects if e.name == finding.term)
        return sphericity_test(effect)
    if finding.is_within_clusters:
        return "tests of a mean and slopes for each cluster"
    return "Breusch–Godfrey tests"


def sphericity_test(effect: WithinEffect) -> str:
    is_singular = math.isnan(effect.mauchly_w)
    return "John's test" if is_singular else f"Mauchly's W = {effect.mauchly_w:.3g}"


def _of_the_dispersion(fit: Fit, finding: Finding) -> str:
    if fit.kind.has_family and fit.has_distribution:
        return "a Pearson-type statistic, against a parametric bootstrap"
    return "a χ² test of the mean square over the claimed variance, corrected for kurtosis"


WORDS = {
    "mean": Words("a wrong mean", "no evidence of a pattern", _of_the_mean, "a misspecified mean"),
    "variance": Words(
        "unequal variance", "no evidence of unequal spread", lambda *_: "Brown–Forsythe-type tests"
    ),
    "dependence": Words("dependence", "no evidence of correlation", _of_dependence),
    "dispersion": Words(
        "dispersion",
        "no evidence of more or less spread than the model claims",
        _of_the_dispersion,
        "over- or underdispersion",
        names_allowances=True,
    ),
    "zeros": Words(
        "zeros",
        "no evidence of too many or too few",
        lambda *_: "a parametric bootstrap of their number",
        "excess or missing zeros",
        names_allowances=True,
    ),
    "shape": Words("shape", "", lambda *_: "the verdict's tests", names_allowances=True),
}


def handled_text(diagnosis: Diagnosis, check: str) -> str:
    if check not in handled(diagnosis):
        return ""
    extent = "only partly " if estimates_of(diagnosis).outdo_printed else ""
    return f"{extent}handled by the {errors_name(diagnosis.fit.inference)}"


def errors_name(inference: Inference) -> str:
    kind = "clustered" if inference.cov_type == "cluster" else inference.cov_type
    return f"{kind} standard errors"
