import functools
import gc
import os
from pathlib import Path

# The tests already run a process to a core, and threads on top of that slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("RESIDNORM_THREADS", "1")

import hypothesis
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

os.environ["MPLBACKEND"] = "Agg"
# With so many libraries loaded, each full collection is slow.
gc.set_threshold(50_000)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
FORMULAS = {
    "stackloss": "STACKLOSS ~ AIRFLOW + WATERTEMP + ACIDCONC",
    "longley": "TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR",
    "grunfeld": "invest ~ value + capital + C(firm)",
}
COLUMNS = {"nile": "volume", "engel": "foodexp", "sunspots": "SUNACTIVITY"}


def reference(name, **options):
    return pd.read_csv(ROOT / "tests" / "data" / f"{name}.csv", **options)


def dataset(name):
    return getattr(sm.datasets, name).load_pandas().data


@functools.cache
def reference_sample(name):
    """A column, or for a name such as 'longley_ols' a fitted model."""
    if name in COLUMNS:
        return dataset(name)[COLUMNS[name]]
    name = name.removesuffix("_ols")
    return sm.OLS.from_formula(FORMULAS[name], dataset(name)).fit()


def assert_level(pvalues, alpha=0.05, null_draws=np.inf, conservative=False):
    """The rejection rate is within four standard errors, those of a shared null included."""
    pvalues = np.asarray(pvalues)
    assert not np.isnan(pvalues).any()
    margin = 4 * np.sqrt(alpha * (1 - alpha) * (1 / len(pvalues) + 1 / null_draws))
    rate = np.mean(pvalues <= alpha)
    assert rate <= alpha + margin
    assert conservative or rate >= alpha - margin


def normal(rng, size):
    return rng.standard_normal(size)


def opening(report):
    """The headline of a printed report, on one line."""
    return " ".join(str(report).partition("\n\n")[0].split())


def dummies(codes):
    return pd.get_dummies(codes).to_numpy(float)


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def regression(rng):
    """A frame with y = 1 + 2 x + normal errors, under text labels."""
    frame = pd.DataFrame({"x": rng.normal(size=60), "w": rng.uniform(0.5, 4, 60)})
    frame["y"] = 1 + 2 * frame.x + rng.normal(size=60)
    frame["g"] = np.repeat(np.arange(12), 5)
    return frame.set_axis([f"r{i}" for i in range(60)])
