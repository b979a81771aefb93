"""Calls whose results the released commit, db72a9c, has fixed; and the recipe that stored them.

    git worktree add --detach ../released db72a9c
    PYTHONPATH=../released python tests/released.py

Run it once on the newest dependencies, and once with `--fits` on the oldest.
"""

import functools
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import linalg

import residnorm

FOLDER = Path(__file__).parent / "data" / "released"
DRAWS = 999
QUICK = {"n_resamples": DRAWS}
LOSS = "STACKLOSS ~ AIRFLOW + WATERTEMP + ACIDCONC"


@functools.cache
def data(name):
    return getattr(sm.datasets, name).load_pandas().data


def firms():
    return data("grunfeld").query("year < 1943")


def gappy():
    loss = data("stackloss")
    return loss.assign(AIRFLOW=loss.AIRFLOW.mask(loss.index == 5)).rename(index="run {}".format)


def flow():
    return data("nile").volume[:60]


# Time-series parameters are given rather than estimated, so that no optimizer moves them.
FITS = {
    "ols": lambda: smf.ols(LOSS, gappy()).fit(cov_type="HC3"),
    "wls": lambda: smf.wls("invest ~ value", firms(), weights=1 / firms().value).fit(),
    "gls": lambda: smf.gls(
        "TOTEMP ~ GNP + POP", data("longley"), sigma=linalg.toeplitz(0.4 ** np.arange(16))
    ).fit(),
    "glm": lambda: smf.glm(LOSS, data("stackloss"), var_weights=np.arange(1.0, 22)).fit(),
    "mixed": lambda: smf.mixedlm("np.log(invest) ~ np.log(value)", firms(), groups="firm").fit(),
    "autoreg": lambda: sm.tsa.AutoReg(flow(), 2).fit(),
    "arima": lambda: sm.tsa.ARIMA(flow() / 100, order=(1, 1, 1)).smooth([0.25, -0.85, 2.0]),
}
CALLS = {
    **{name: lambda fit=fit: residnorm.diagnose(fit(), **QUICK) for name, fit in FITS.items()},
    "sample": lambda: residnorm.diagnose(flow(), tests="all", **QUICK),
    "design": lambda: residnorm.diagnose(
        data("stackloss").STACKLOSS.to_numpy(), design=np.vander(np.arange(21.0), 3), **QUICK
    ),
    "formula": lambda: gappy().normality.diagnose(
        "np.log(STACKLOSS) ~ AIRFLOW + I(WATERTEMP**2) + C(ACIDCONC > 86)", **QUICK
    ),
    "absorb": lambda: firms().normality.diagnose(
        "invest ~ value", absorb=["firm", "year"], weights="capital", **QUICK
    ),
    "twoway": lambda: firms().normality.twoway("invest", row="firm", column="year", **QUICK),
    **{
        approach: lambda approach=approach: firms().normality.multisample(
            "invest", by="firm", approach=approach, resolution=None, **QUICK
        )
        for approach in ("pooled", "wilk_shapiro")
    },
    "sarkadi": lambda: firms().normality.sarkadi(
        "invest", by="firm", shuffle=False, resolution=None
    ),
    "summary": lambda: firms().normality.summary(["invest", "value"], by="year", **QUICK),
    "test": lambda: gappy().normality.test(tests="core", **QUICK),
    "anscombe_glynn": lambda: residnorm.anscombe_glynn(FITS["ols"]()),
    "max_w": lambda: residnorm.max_w(data("engel").foodexp[:50], **QUICK),
}
# These follow from simulated p-values, or are wording.
UNPINNED = {"pvalue_adjusted", "reject", "shape", "note", "method", "sensitive_to"}


def record(result):
    """What a program can read from a result, as plain lists and numbers."""
    if isinstance(result, residnorm.Report):
        return {
            "n": result.n,
            "df_resid": result.design.df_resid,
            "table": record(result.table),
            "residuals": record(result.residuals),
            "outliers": {"columns": list(result.outliers.columns)},
            "qq": {"columns": list(result.qq().columns)},
        }
    if isinstance(result, residnorm.KurtosisResult):
        moments = result.moments
        return {"values": [result.statistic, result.zscore, moments.mean, moments.variance]}
    if isinstance(result, residnorm.MaxWResult):
        return {"statistic": result.statistic, "labels": list(result.params)}
    labels = {"levels": list(result.index.names), "labels": list(map(str, result.index.tolist()))}
    if isinstance(result, pd.Series):
        return labels | {"values": result.tolist()}
    numbers = result.drop(columns=UNPINNED, errors="ignore").select_dtypes("number")
    return labels | {"columns": list(result.columns)} | numbers.astype(float).to_dict("list")


def saved_fits_path():
    """Whole pickles open only on the libraries that wrote them."""
    versions = (".".join(m.__version__.split(".")[:2]) for m in (statsmodels, pd, np))
    return FOLDER / "fits-statsmodels{}-pandas{}-numpy{}.pickle".format(*versions)


def envelope(extended):
    """The pickle of an extended fit, with a blank in place of what statsmodels writes."""

    class Writer(pickle.Pickler):
        def persistent_id(self, part):
            return "fit" if type(part).__module__.startswith("statsmodels.") else None

    Writer(stream := io.BytesIO(), protocol=4).dump(extended)
    return stream.getvalue()


def main():
    source = Path(residnorm.__file__).parent
    commit = subprocess.check_output(["git", "-C", source, "rev-parse", "HEAD"], text=True)
    if not commit.startswith("db72a9c"):
        sys.exit(f"residnorm was imported from {source}, which is not the released commit.")
    fits = {name: residnorm.with_normality(FITS[name]()) for name in ("ols", "autoreg")}
    saved_fits_path().write_bytes(pickle.dumps(fits, protocol=4))
    if "--fits" not in sys.argv:
        (FOLDER / "envelope.pickle").write_bytes(envelope(fits["ols"]))
        lines = (f'"{name}": {json.dumps(record(call()))}' for name, call in CALLS.items())
        (FOLDER / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
