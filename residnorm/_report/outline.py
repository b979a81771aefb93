"""What a report says, in order: the cause, the checks, what follows, and then the details."""

import math

import pandas as pd

from residnorm._advice.impact.impact import Impact
from residnorm._core.battery import registry
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._report import upshot, wording
from residnorm._report.formatting import label_text, number_text, pvalue_text
from residnorm._report.headline import headline
from residnorm._report.next_step import next_step
from residnorm._report.views import Outline, Table

_OUTLIERS_SHOWN = 3


def outline_of(diagnosis: Diagnosis, impact: Impact, notes: list[str], with_tests: bool) -> Outline:
    """The table of tests is long, so as text it is shown only if the user chose the tests."""
    with_tests = with_tests or diagnosis.settings.tests != registry.SETS["omnibus"]
    return Outline(
        headline=headline(diagnosis),
        alarming=bool(diagnosis.causes),
        checks=_checks_table(diagnosis),
        sections=[*upshot.sections(diagnosis, impact), *next_step(diagnosis, impact)],
        notes=notes,
        facts=_facts(diagnosis),
        tests=_tests_table(diagnosis.verdict.table) if with_tests else None,
    )


def _checks_table(diagnosis: Diagnosis) -> Table:
    # The shape comes last, and has a row for each part of a mixed model.
    findings = [*list(diagnosis.findings.values())[:-1], *diagnosis.shapes]

    def text(finding: Finding) -> str:
        return f"{finding.part}: " * bool(finding.part) + wording.text_of(diagnosis, finding)

    rows = [(f.check, text(f), pvalue_text(f.pvalue, f.is_bound)) for f in findings]
    flagged = [place for place, finding in enumerate(findings) if finding.flagged]
    return Table("", ("check", "finding", "p-value"), rows, range(2, 3), flagged)


def _facts(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    fitted = diagnosis.fitted
    size = f"n = {fitted.projection.n:,}"
    if not fitted.projection.is_plain:
        size += f", with {fitted.projection.df_resid:,} residual degrees of freedom"
    facts = [
        ("data", f"{fitted.subject}; {size}"),
        ("residuals", _moments(diagnosis)),
        ("outliers", _outliers(diagnosis)),
        ("verdict", diagnosis.verdict.source),
    ]
    return [fact for fact in facts if fact[1]]


def _moments(diagnosis: Diagnosis) -> str:
    if "shape" in diagnosis.fit.unchecked or diagnosis.parts:
        return ""
    fitted, battery = diagnosis.fitted, diagnosis.battery
    parts = []
    if not battery.fixes("skewness"):
        parts.append(f"skewness {round(battery.evidence.skewness[0], 2) + 0.0:.2f}")
    if not battery.fixes("kurtosis"):
        null = fitted.kurtosis.moments
        source = "a right model gives" if diagnosis.fit.assumed else "normal errors give"
        parts.append(
            f"kurtosis {battery.evidence.kurtosis[0]:.2f}, where {source} "
            f"{null.mean:.2f} ± {math.sqrt(null.variance):.2g}"
        )
    return "; ".join(parts)


def _outliers(diagnosis: Diagnosis) -> str:
    fitted = diagnosis.fitted
    rows, studentized, _ = fitted.outliers(diagnosis.settings.alpha)
    # Against too small a variance, most rows would be outliers.
    if diagnosis.outlying or (diagnosis.fit.kind.has_family and "dispersion" in diagnosis.causes):
        return ""
    shown = [
        f"row {label_text(label)}" + ("" if math.isnan(t) else f" at t = {t:.3g}")
        for label, t in zip(
            fitted.labels[rows[:_OUTLIERS_SHOWN]].tolist(), studentized, strict=False
        )
    ]
    more = len(rows) - len(shown)
    return "; ".join(shown) + (f"; and {more:,} more" if more else "")


def _tests_table(table: pd.DataFrame) -> Table:
    rows = [
        (
            str(name),
            number_text(row["statistic"]),
            pvalue_text(row["pvalue"], "extended" in row["method"]),
            pvalue_text(row["pvalue_classical"]),
            row["note"],
        )
        for name, row in table.iterrows()
    ]
    title = "Tests (classical p-values ignore the design)"
    return Table(title, ("test", "statistic", "p-value", "classical", ""), rows, range(1, 4))
