"""These are the columns of `Report.groups`, which every report has."""

import numpy as np
import pandas as pd

GROUP_COLUMNS = ("n", "mean", "std", "skewness", "shapiro_wilk", "pvalue", "pvalue_adjusted")


def no_groups() -> pd.DataFrame:
    table = pd.DataFrame(columns=GROUP_COLUMNS, index=pd.Index([], name="group"), dtype=float)
    return table.astype({"n": np.intp})
