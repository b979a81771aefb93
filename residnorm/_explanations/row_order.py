"""With no known order, neighbouring rows may still be alike. That is a hint, and never a cause."""

from residnorm._checks.dependence.row_order import row_order_correlation
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation


def explain(diagnosis: Diagnosis) -> Explanation | None:
    finding = diagnosis.findings["dependence"]
    if finding.flagged or not (rho := row_order_correlation(diagnosis.of_errors)):
        return None
    options = "time=" if finding.tested else "time= or cluster="
    return Explanation(
        notes=(f"Neighbouring rows' residuals correlate by {rho:.2f}; see {options}.",)
    )
