"""A short tour, on data sets that ship with statsmodels: python -m residnorm"""

import io
import sys
from typing import Any

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf

import residnorm

_STEPS = (
    (
        "A fitted regression: investment by 11 firms over 20 years (Grunfeld)",
        "residnorm.diagnose(smf.ols('invest ~ value + capital + C(firm)', firms).fit())",
    ),
    (
        "The same on a log scale, with firm and year effects absorbed",
        "firms.normality.diagnose('np.log(invest) ~ np.log(value) + np.log(capital)',\n"
        "                         absorb=['firm', 'year'], tests='core')",
    ),
    (
        "Two years only: the residuals come in pairs, so their skewness says nothing",
        "firms[firms.year >= 1953].normality.diagnose('np.log(invest) ~ 1',\n"
        "                                             absorb='firm', tests='core')",
    ),
    (
        "A verdict for each column: crime in the US states",
        "states.normality.summary()[['n', 'pvalue_adjusted', 'reject', 'shape']]",
    ),
    (
        "One verdict from twelve groups: sea temperature in each month (El Niño)",
        "sea.normality.multisample('temperature', by='month', tests='core')",
    ),
)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    sea = sm.datasets.elnino.load_pandas().data
    names: dict[str, Any] = {
        "np": np,
        "smf": smf,
        "residnorm": residnorm,
        "firms": sm.datasets.grunfeld.load_pandas().data,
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
