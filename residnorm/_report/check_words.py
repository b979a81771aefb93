"""Each check has the words here in which a report speaks of it."""

from collections.abc import Callable
from dataclasses import dataclass

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.impact.handled import handled
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.fit import Fit
from residnorm._fit.inference import Inference


@dataclass(frozen=True)
class Words:
    """These are one check's words. `no_evidence` is empty where it names a distribution."""

    #: Its fault as a noun, where the pattern found has no plainer name.
    cause: str
    no_evidence: str
    #: How it is tested, for a paper.
    method: Callable[[Fit], str]
    #: Its figures differ from those that the fit itself gives, once other faults are allowed for.
    names_allowances: bool = False


def _of_the_mean(fit: Fit) -> str:
    if fit.kind.is_out_of_sample:
        return "tests of the errors' mean and of polynomials in the predictions"
    tests = "score tests" if fit.kind.has_family else "tests"
    return f"RESET-type {tests} of added polynomials and products"


def _of_the_variance(fit: Fit) -> str:
    across = (
        ["the fitted values"] if fit.regressors.variables or fit.predictions is not None else []
    )
    if fit.regressors.variables or fit.regressors.factors:
        across.append("each regressor or factor")
    if fit.time is not None:
        across.append(fit.time.name)
    return f"Brown–Forsythe-type tests of the absolute residuals against {', '.join(across)}"


def _of_dependence(fit: Fit) -> str:
    tests = [f"Breusch–Godfrey tests over {fit.time.name}"] if fit.time else []
    if fit.clusters is not None:
        tests.append(f"tests of a mean and slopes for each level of {fit.clusters.name}")
    return " and ".join(tests) or "tests of the residuals' correlation"


def _of_the_dispersion(fit: Fit) -> str:
    if fit.kind.has_family and fit.has_distribution:
        return "a Pearson-type statistic, against a parametric bootstrap"
    return "a χ² test of the mean square over the claimed variance, corrected for kurtosis"


WORDS = {
    "mean": Words("a wrong mean", "no evidence of a pattern", _of_the_mean),
    "variance": Words("unequal variance", "no evidence of unequal spread", _of_the_variance),
    "dependence": Words("dependence", "no evidence of correlation", _of_dependence),
    "dispersion": Words(
        "dispersion",
        "no evidence of more or less spread than the model claims",
        _of_the_dispersion,
        names_allowances=True,
    ),
    "zeros": Words(
        "zeros",
        "no evidence of too many or too few",
        lambda fit: "their number, against a parametric bootstrap",
        names_allowances=True,
    ),
    "shape": Words(
        "shape", "", lambda fit: "the same tests, on the refitted residuals", names_allowances=True
    ),
}


def handled_text(diagnosis: Diagnosis, check: str) -> str:
    if check not in handled(diagnosis):
        return ""
    extent = "only partly " if estimates_of(diagnosis).outdo_printed else ""
    return f"{extent}handled by the {errors_name(diagnosis.fit.inference)}"


def errors_name(inference: Inference) -> str:
    kind = "clustered" if inference.cov_type == "cluster" else inference.cov_type
    return f"{kind} standard errors"
