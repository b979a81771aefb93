"""A short tour, on data sets that ship with statsmodels: python -m residnorm"""

import io
import sys
from typing import Any

import statsmodels.api as sm
import statsmodels.formula.api as smf

import residnorm

_STEPS = (
    (
        "Columns: a verdict for each measure of crime in the US states",
        "states.normality.summary()[['n', 'pvalue_adjusted', 'reject', 'shape']]",
    ),
    (
        "A fit, through the mixin: breast cancer counts in 301 counties",
        "fit = residnorm.with_normality(smf.ols('cancer ~ population', counties).fit())",
        "report = fit.normality()",
        "report",
    ),
    (
        "The next step was tried: refit() makes it, and remedies() compares it with the others",
        "report.next_step",
        "residnorm.diagnose(report.refit()).causes",
        "report.remedies().causes_after",
    ),
    (
        "Many small groups: one verdict on 11 firms' investment, with five years each",
        "firms.normality.multisample('invest', by='firm')",
    ),
    (
        "Sarkadi's transformation of those groups into one normal sample",
        "firms.normality.sarkadi('invest', by='firm').head(3)",
    ),
    (
        "Anscombe and Glynn's moments of b2: for the fit, and for a 6 × 4 table",
        "fit.b2_moments()",
        "residnorm.Design.two_way(6, 4).b2_moments()",
    ),
    (
        "The battery of omnibus tests, on the fit's residuals",
        "report.table[['statistic', 'pvalue']]",
    ),
)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    names: dict[str, Any] = {
        "smf": smf,
        "residnorm": residnorm,
        "counties": sm.datasets.cancer.load_pandas().data,
        "states": sm.datasets.statecrime.load_pandas().data,
        "firms": sm.datasets.grunfeld.load_pandas().data.query("year >= 1950"),
    }
    for title, *lines in _STEPS:
        print("=" * 88, title, "", sep="\n")
        for line in lines:
            print(">>>", line)
            # Running the text that is shown keeps the tour honest.
            exec(compile(line, "<tour>", "single"), names)
        print()


if __name__ == "__main__":
    main()
