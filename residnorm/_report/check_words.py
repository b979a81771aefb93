"""Each check has the words here in which a report speaks of it."""

from dataclasses import dataclass

from residnorm._advice.impact.handled import handled
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.inference import Inference


@dataclass(frozen=True)
class Words:
    """`no_evidence` is empty where the words depend on the distribution that was assumed."""

    #: Its fault as a noun, where the pattern found has no plainer name.
    cause: str
    no_evidence: str
    #: Its figures differ from those that the fit itself gives, once other faults are allowed for.
    names_allowances: bool = False


WORDS = {
    "mean": Words("a wrong mean", "no evidence of a pattern"),
    "variance": Words("unequal variance", "no evidence of unequal spread"),
    "dependence": Words("dependence", "no evidence of correlation"),
    "dispersion": Words(
        "dispersion",
        "no evidence of more or less spread than the model claims",
        names_allowances=True,
    ),
    "zeros": Words("zeros", "no evidence of too many or too few", names_allowances=True),
    "shape": Words("shape", "", names_allowances=True),
}


def handled_text(diagnosis: Diagnosis, check: str) -> str:
    if check not in handled(diagnosis):
        return ""
    return f"handled by the {errors_name(diagnosis.fit.inference)}"


def errors_name(inference: Inference) -> str:
    kind = "clustered" if inference.cov_type == "cluster" else inference.cov_type
    return f"{kind} standard errors"
