"""An outline is what a report says, in order: the cause, the evidence, what follows, details."""

import math
from collections.abc import Sequence

from residnorm._advice.impact.impact import Impact
from residnorm._core.battery import registry
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._fit import kinds
from residnorm._fit.mixed_parts import ERRORS
from residnorm._report import upshot, wording
from residnorm._report.formatting import label_text, listed, number_text, pvalue_text
from residnorm._report.headline import headline
from residnorm._report.next_step import next_step
from residnorm._report.notes import groups
from residnorm._report.views import WIDTH, Outline, Table
from residnorm._verdict.verdict import BatteryVerdict, Verdict

_OUTLIERS_SHOWN = 3


def outline_of(diagnosis: Diagnosis, impact: Impact, notes: list[str], with_tests: bool) -> Outline:
    """The table of all tests is long, so as text it is shown only if the user chose the tests."""
    is_chosen = diagnosis.settings.tests != registry.SETS["omnibus"]
    # The shape comes last, and has a row for each part of a mixed model.
    findings = [f for f in diagnosis.findings.values() if f.check != "shape"] + [*diagnosis.shapes]
    tested = [finding for finding in findings if finding.tested]
    tables, behind = [], ""
    if diagnosis.fit.kind.is_about_shape and not diagnosis.verdict.obstacle:
        table = _verdict_table(diagnosis)
        if {*diagnosis.causes} - {"shape"} and len(table.rows) > 1:
            # The other causes need the room.
            behind = "p-values: " + ", ".join(f"{row[0]} {row[-1]}" for row in table.rows)
        else:
            tables.append(table)
        if len(tested) == 1 and not tested[0].allows_for:
            tested = []  # the headline has said it all
    if tested:
        tables.append(_checks_table(diagnosis, tested))
    return Outline(
        headline=groups.headline_for_gauge(diagnosis) or headline(diagnosis),
        alarming=bool(diagnosis.causes),
        tables=tables,
        unchecked=_unchecked([finding for finding in findings if not finding.tested]),
        sections=[*upshot.sections(diagnosis, impact), *next_step(diagnosis)],
        notes=notes,
        facts=_facts(diagnosis, behind),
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
        words = wording.text_of(diagnosis, finding)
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


def _facts(diagnosis: Diagnosis, tests: str) -> list[tuple[str, str]]:
    fitted, verdict = diagnosis.fitted, diagnosis.verdict
    size = f"n = {fitted.projection.n:,}"
    if not fitted.projection.is_plain:
        size += f", df = {fitted.projection.df_resid:,}"
    source = "" if verdict.obstacle else f"{verdict.source}; see .table"
    facts = [
        ("data", f"{fitted.subject}; {size}"),
        ("groups", groups.departing(diagnosis)),
        *_moments(diagnosis.parts.get(ERRORS, diagnosis), _which_residuals(diagnosis)),
        ("outliers", _outliers(diagnosis)),
        ("tests", tests),
        ("verdict", source),
    ]
    return [fact for fact in facts if fact[1]]


def _which_residuals(diagnosis: Diagnosis) -> str:
    """The shape check can judge other residuals than the fit's own, and find another shape."""
    shapes = diagnosis.shapes
    allowed = next((f.allows_for for f in shapes if f.part in ("", ERRORS) and f.tested), ())
    words = [f"the {ERRORS}"] if diagnosis.parts else []
    if allowed:
        words.append(f"before allowing for the {listed(allowed)}")
    return ", ".join(words)


def _moments(diagnosis: Diagnosis, which: str) -> list[tuple[str, str]]:
    if "shape" in diagnosis.fit.unchecked or diagnosis.verdict.obstacle:
        return []
    battery, b2 = diagnosis.battery, diagnosis.fitted.kurtosis
    skewness, kurtosis = "", f"b2 = {b2.statistic:.2f}, whatever the data"
    if not battery.fixes("skewness"):
        skewness = f"skewness {round(battery.evidence.skewness[0], 2) + 0.0:.2f}"
    if b2.moments.variance > 0 and not battery.fixes("kurtosis"):
        source = "if right" if diagnosis.fit.assumed else "normal"
        null = f"{b2.moments.mean:.2f} ± {math.sqrt(b2.moments.variance):.2g}"
        z = "" if math.isnan(b2.zscore) else "; Anscombe–Glynn z is off the scale"
        if math.isfinite(b2.zscore):
            z = f"; Anscombe–Glynn z = {round(b2.zscore, 2) + 0.0:.2f}"
        kurtosis = f"b2 = {b2.statistic:.2f} ({source}: {null}{z})"
    figures = "; ".join(filter(None, [skewness, kurtosis]))
    name = "values" if diagnosis.fit.kind is kinds.SAMPLE else "residuals"
    return [(name, f"{which}: {figures}" if which and figures else figures)]


def _outliers(diagnosis: Diagnosis) -> str:
    # The headline names some rows. And a pile, or too small a variance, makes false outliers.
    is_overdispersed = diagnosis.fit.kind.has_family and "dispersion" in diagnosis.causes
    if diagnosis.apart or diagnosis.outlying or diagnosis.piles or is_overdispersed:
        return ""
    fitted = diagnosis.fitted
    rows, studentized, _ = fitted.outliers(diagnosis.settings.alpha)
    labels = fitted.labels[rows[:_OUTLIERS_SHOWN]].tolist()
    shown = [
        f"row {label_text(label)}" + ("" if math.isnan(t) else f" at t = {t:.3g}")
        for label, t in zip(labels, studentized, strict=False)
    ]
    lead = "as fitted: " if shown and any(f.allows_for for f in diagnosis.shapes) else ""
    if lead and len(rows) > len(shown):
        shown.pop()  # to stay within one line
    if more := len(rows) - len(shown):
        shown.append(f"and {more:,} more")
    return lead + "; ".join(shown)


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
