"""A short tour, on data sets that ship with statsmodels: python -m residnorm"""

import io
import sys
from typing import Any

import statsmodels.api as sm
import statsmodels.formula.api as smf

import residnorm

_STEPS = (
    (
        "Is something wrong, and what? Breast cancer counts in 301 counties",
        "(report := residnorm.diagnose(smf.ols('cancer ~ population', counties).fit()))",
    ),
    ("Does it matter? How often this fit's 95% intervals cover", "report.impact().round(2)"),
    ("What do I do? Each remedy is refitted and checked again", "report.remedies().causes_after"),
    (
        "The first of them gives a clean report",
        "residnorm.diagnose(smf.wls('cancer ~ population', counties,\n"
        "                           weights=counties.population**-1.5).fit())",
    ),
    (
        "A verdict for each column: crime in the US states",
        "states.normality.summary()[['n', 'pvalue_adjusted', 'reject', 'shape']]",
    ),
    (
        "One verdict from twelve groups: sea temperature in each month (El Niño)",
        "sea.normality.multisample('temperature', by='month')",
    ),
)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    sea = sm.datasets.elnino.load_pandas().data
    names: dict[str, Any] = {
        "smf": smf,
        "residnorm": residnorm,
        "counties": sm.datasets.cancer.load_pandas().data,
        "states": sm.datasets.statecrime.load_pandas().data,
        "sea": sea.melt("YEAR", var_name="month", value_name="temperature"),
    }
    for title, code in _STEPS:
        # Running the text that is shown keeps the tour honest.
        print(
            "=" * 88,
            title,
            ">>> " + code.replace("\n", "\n... "),
            "",
            eval(code, names),
            "",
            sep="\n",
        )


if __name__ == "__main__":
    main()
