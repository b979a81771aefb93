"""An outline is what a report says, in order: the cause, the evidence, what follows, details."""

import math
from collections.abc import Sequence

from residnorm._advice.remedies.trials import Remedies
from residnorm._core.battery import registry
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.formatting import capitalized, listed, number_text, pvalue_text, shortened
from residnorm._fit.mixed_parts import ERRORS
from residnorm._report import wording
from residnorm._report.headline import headline
from residnorm._report.matters import does_it_matter
from residnorm._report.next_step import next_step_section
from residnorm._report.views import WIDTH, Outline, Table
from residnorm._verdict.verdict import BatteryVerdict, Verdict


def outline_of(
    diagnosis: Diagnosis, remedies: Remedies, notes: list[str], with_tests: bool
) -> Outline:
    """The table of all tests is long, so as text it is shown only if the user chose the tests."""
    is_chosen = diagnosis.settings.tests != registry.SETS["omnibus"]
    # The shape comes last, and has a row for each part of a mixed model.
    findings = [f for f in diagnosis.findings.values() if f.check != "shape"] + [*diagnosis.shapes]
    tested = [finding for finding in findings if finding.tested]
    tables = []
    if diagnosis.fit.kind.is_about_shape and not diagnosis.verdict.obstacle:
        # Any other causes need the room.
        tables = [] if {*diagnosis.causes} - {"shape"} else [_verdict_table(diagnosis)]
        if len(tested) == 1 and not tested[0].allows_for:
            tested = []  # the headline has said it all
    if tested:
        tables.append(_checks_table(diagnosis, tested))
    sections = [does_it_matter(diagnosis), next_step_section(diagnosis, remedies)]
    return Outline(
        headline=headline(diagnosis),
        alarming=bool(diagnosis.causes or diagnosis.named or diagnosis.deciding),
        tables=tables,
        unchecked=_unchecked([finding for finding in findings if not finding.tested]),
        sections=[*filter(None, sections)],
        notes=[*notes, *diagnosis.closing_notes()],
        facts=_facts(diagnosis),
        tests=_tests_table(diagnosis.verdict) if with_tests or is_chosen else None,
    )


def _verdict_table(diagnosis: Diagnosis) -> Table:
    """The tests that the verdict combines."""
    verdict, alpha = diagnosis.verdict, diagnosis.settings.alpha
    if isinstance(verdict, BatteryVerdict):
        evidence = verdict.evidence
        results = [
            (test.name, test.detects, test.published(evidence.statistics[test.name])[0], *found)
            for test in registry.VERDICT
            for found in zip(*evidence.pvalues[test.name], strict=True)
        ]
    else:
        results = [
            (str(name), "G, from each group's W", row["statistic"], row["pvalue"], False)
            for name, row in verdict.table.iterrows()
        ]
    results = [result for result in results if not math.isnan(result[3])]
    rows = [
        (name, detects, number_text(statistic), pvalue_text(pvalue, is_bound))
        for name, detects, statistic, pvalue, is_bound in results
    ]
    is_blamed = "shape" in diagnosis.causes
    marked = [place for place, result in enumerate(results) if is_blamed and result[3] <= alpha]
    return Table("", ("test", "looks at", "statistic", "p-value"), rows, range(2, 4), marked)


def _checks_table(diagnosis: Diagnosis, findings: Sequence[Finding]) -> Table:
    def text(finding: Finding) -> str:
        words = wording.text_of(diagnosis, finding, is_in_table=True)
        return f"{finding.part}: {words}" if finding.part else words

    rows = [(f.check, text(f), pvalue_text(f.pvalue, f.is_bound)) for f in findings]
    flagged = [place for place, finding in enumerate(findings) if finding.flagged]
    return Table("", ("check", "finding", "p-value"), rows, range(2, 3), flagged)


def _unchecked(findings: Sequence[Finding]) -> str:
    """One line, with as many of the reasons as fit. A user can mend the last ones."""
    names = [f"{f.check} of the {f.part}" if f.part else f.check for f in findings]
    reasons = [finding.reason for finding in findings]
    if not names:
        return ""
    lead = f"{listed(names)} not checked"
    if len(set(reasons)) == 1:
        line = f"{lead}: {reasons[0]}"
        return line if len(line) <= WIDTH - 2 else line.partition("; ")[0]
    for first in range(len(names)):
        explained = zip(names[first:], reasons[first:], strict=True)
        line = "; ".join([lead, *(f"{name}: {reason}" for name, reason in explained)])
        if len(line) <= WIDTH - 2:
            return line
    return f"{lead}; .checks says why"


def _facts(diagnosis: Diagnosis) -> list[str]:
    """What was tested, and its b2. A long formula is shortened to one line."""
    fitted = diagnosis.fitted
    subject, size = fitted.subject.removeprefix("The "), f"; n = {fitted.projection.n:,}"
    subject = shortened(subject, WIDTH - 2 - len(size)) if "~" in subject else subject
    return [*filter(None, [capitalized(subject) + size, _kurtosis(diagnosis)])]


def _kurtosis(diagnosis: Diagnosis) -> str:
    """The b2 of the fit's own residuals, beside its moments for this design."""
    whose = f"the {ERRORS}' kurtosis " if diagnosis.parts else "kurtosis "
    diagnosis = diagnosis.of_errors
    if diagnosis.fit.why_unchecked("shape") or diagnosis.verdict.obstacle:
        return ""
    b2 = diagnosis.fitted.kurtosis
    if not b2.moments.variance > 0 or diagnosis.battery.fixes("kurtosis"):
        return f"{whose}b2 = {b2.statistic:.2f}, whatever the data"
    source = "if right" if diagnosis.fit.assumed else "normal"
    null = f"{b2.moments.mean:.2f} ± {math.sqrt(b2.moments.variance):.2g}"
    z = "" if math.isnan(b2.zscore) else "; Anscombe–Glynn z is off the scale"
    if math.isfinite(b2.zscore):
        z = f"; Anscombe–Glynn z = {round(b2.zscore, 2) + 0.0:.2f}"
    return f"{whose}b2 = {b2.statistic:.2f} ({source}: {null}{z})"


def _tests_table(verdict: Verdict) -> Table:
    bounded = verdict.bounded_tests
    rows = [
        (
            str(name),
            number_text(row["statistic"]),
            pvalue_text(row["pvalue"], name in bounded),
            pvalue_text(row["pvalue_classical"]),
            row["note"],
        )
        for name, row in verdict.table.iterrows()
    ]
    title = "Tests (classical p-values ignore the design)"
    return Table(title, ("test", "statistic", "p-value", "classical", ""), rows, range(1, 4))
