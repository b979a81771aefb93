"""Programs written against the released commit keep working, and the fits it saved still open."""

import json
import pickle

import numpy as np
import pytest
import released
from numpy.testing import assert_allclose

import residnorm

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

STORED = json.loads((released.FOLDER / "results.json").read_text())
# An optimizer's last digits differ between versions of SciPy and statsmodels.
TOLERANCES = {"mixed": 1e-4, "max_w": 1e-6}


def assert_kept(now, then, tolerance, path):
    for key, old in then.items():
        new, where = now[key], f"{path}: {key}"
        if isinstance(old, dict):
            assert_kept(new, old, tolerance, where)
        elif key == "columns":
            assert [name for name in new if name in old] == old, where
        elif key in ("labels", "levels"):
            assert new == old, where
        elif key == "pvalue":
            # Two simulations, each of a tail that a two-sided p-value doubles.
            new, old = np.array(new), np.array(old)
            tail = np.maximum((new + old) / 4, 1 / released.DRAWS)
            error = 2 * np.sqrt(2 * tail * (1 - tail) / released.DRAWS)
            assert (np.isnan(new) == np.isnan(old)).all(), where
            assert not (np.abs(new - old) > 4 * error).any(), where
        else:
            atol = tolerance * np.abs(np.nan_to_num(old)).max() if key == "values" else tolerance
            assert_allclose(new, old, rtol=tolerance, atol=atol, err_msg=where)


@pytest.mark.parametrize("name", STORED)
def test_results_are_as_released(name):
    now = released.record(released.CALLS[name]())
    assert_kept(now, STORED[name], TOLERANCES.get(name, 1e-8), name)


def assert_whole(loaded, name):
    fit = released.FITS[name]()
    assert isinstance(loaded, type(fit))
    assert isinstance(loaded, residnorm.NormalityMixin)
    for member in ("params", "bse", "resid"):
        assert_allclose(getattr(loaded, member), getattr(fit, member), rtol=1e-6, atol=1e-6)
    assert_allclose(loaded.predict(), fit.predict(), rtol=1e-6)
    now = released.record(loaded.normality(**released.QUICK))
    assert_kept(now, STORED[name], TOLERANCES.get(name, 1e-8), name)
    assert loaded.anscombe_glynn().moments == loaded.b2_moments()


@pytest.mark.parametrize("name", ["ols", "autoreg"])
def test_a_fit_saved_by_the_release_opens(name):
    path = released.saved_fits_path()
    if not path.exists():
        pytest.skip("no fit was saved on these versions of statsmodels, pandas and NumPy")
    assert_whole(pickle.loads(path.read_bytes())[name], name)


@pytest.mark.parametrize("name", ["ols", "wls", "arima"])
def test_our_part_of_a_saved_fit_opens_on_any_statsmodels(name):
    """The released bytes, around a plain fit that the installed statsmodels pickled."""

    class Reader(pickle.Unpickler):
        def persistent_load(self, _):
            return pickle.loads(pickle.dumps(released.FITS[name]()))

    with (released.FOLDER / "envelope.pickle").open("rb") as stream:
        assert_whole(Reader(stream).load(), name)
