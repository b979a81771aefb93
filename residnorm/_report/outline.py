"""What a report says, in order: the verdict, then the evidence."""

import math

import pandas as pd

from residnorm._report.fitted import Fitted
from residnorm._report.formatting import label_text, number_text, pvalue_phrase, pvalue_text
from residnorm._report.kurtosis import KurtosisResult
from residnorm._report.views import Grid

_OUTLIERS_SHOWN = 5


def verdict_line(pvalue: float, method: str, alpha: float, shape: str) -> str:
    level = f"at the {100 * alpha:g}% level ({pvalue_phrase(pvalue, 'extended' in method)})"
    if pvalue <= alpha:
        return f"Normality is rejected {level}: {shape}."
    return f"No evidence against normality {level}."


def facts(
    fitted: Fitted, source: str, skewness: float, kurtosis: KurtosisResult, coverage: float
) -> list[tuple[str, str]]:
    projection, moments = fitted.projection, kurtosis.moments
    size = f"{projection.n:,}"
    if not projection.is_plain:
        size += f", with {projection.df_resid:,} residual degrees of freedom"
    # The table's b2 is about the mean, which is not zero for weighted fits or without an intercept.
    about = " about zero" if abs(fitted.residuals.mean()) > 1e-6 * fitted.residuals.std() else ""
    tails = f"b2{about} = {kurtosis.statistic:.2f}; normal errors would give {moments.mean:.2f}"
    tails += f" ± {math.sqrt(moments.variance):.2g}"
    if not math.isnan(kurtosis.zscore):
        tails += f" (z = {kurtosis.zscore:.2f})"
    lines = [
        ("data", fitted.subject),
        ("n", size),
        ("p-values", source),
        ("skewness", f"{round(skewness, 2) + 0.0:.2f}"),
        ("kurtosis", tails),
    ]
    # Scaling a small group bounds its values, so their coverage would mislead.
    inside = f"{coverage:.1%} of standardized residuals are inside the normal 95% limits"
    return [*lines, ("coverage", inside)] if fitted.errors.is_linear else lines


def tests_grid(table: pd.DataFrame) -> Grid:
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
    return Grid(title, ("test", "statistic", "p-value", "classical", ""), rows, range(1, 4))


def outliers_grid(outliers: pd.DataFrame, kind: str) -> Grid:
    shown = outliers.head(_OUTLIERS_SHOWN)
    rows = [
        (label_text(label), number_text(residual), number_text(t), pvalue_text(pvalue))
        for label, (residual, t, pvalue) in zip(shown.index.tolist(), shown.to_numpy(), strict=True)
    ]
    title = "Outliers"
    if len(outliers) > len(shown):
        title += f" (the worst {len(shown)} of {len(outliers):,})"
    return Grid(title, ("row", f"{kind}residual", "studentized", "Bonferroni p"), rows, range(1, 4))
