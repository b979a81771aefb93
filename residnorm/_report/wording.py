"""A finding's row in the report is put together here, from its check's words."""

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.formatting import listed
from residnorm._fit.mixed_parts import ERRORS


def finding_text(diagnosis: Diagnosis, check: str) -> str:
    finding = diagnosis.findings[check]
    text = text_of(diagnosis, finding)
    is_placed = finding.part and finding.pvalue <= diagnosis.settings.alpha
    return f"{finding.part}: {text}" if is_placed else text


def text_of(diagnosis: Diagnosis, finding: Finding, is_in_table: bool = False) -> str:
    """The row, without the part of a mixed model that it is about. The table's is terser."""
    if not finding.tested:
        return f"not checked: {finding.reason}"
    words = diagnosis.words(finding)
    seen = f"{words.seen} ({words.figure})" if words.figure else words.seen
    if finding.flagged:
        parts = [_explanation(diagnosis, finding), seen, handled_text(diagnosis, finding.check)]
        text = "; ".join(filter(None, parts))
    else:
        is_weak = finding.pvalue <= diagnosis.settings.alpha
        text = f"weak evidence: {seen}" if is_weak else words.unseen
    if not (words.names_allowances and finding.allows_for):
        return text
    others = {*diagnosis.causes} - {"shape"}
    is_all = is_in_table and len(others) > 1 and others == {*finding.allows_for}
    text += f", allowing for the {'above' if is_all else listed(finding.allows_for)}"
    return f"{text}; {words.as_fitted}" if words.as_fitted else text


def _explanation(diagnosis: Diagnosis, finding: Finding) -> str:
    """Its phrase stands in the shape's row, or else in that of the first cause."""
    found, causes = diagnosis.shape_explanation, diagnosis.causes
    is_its_row = finding.check == ("shape" if "shape" in causes else causes[0])
    return found.phrase if found and is_its_row and finding.part in ("", ERRORS) else ""


def handled_text(diagnosis: Diagnosis, check: str) -> str:
    if check not in diagnosis.handled:
        return ""
    extent = "only partly " if estimates_of(diagnosis).outdo_printed else ""
    kind = diagnosis.fit.inference.cov_type
    return f"{extent}handled by the {'clustered' if kind == 'cluster' else kind} standard errors"
