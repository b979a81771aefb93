"""The Dask accessor, on a cluster of worker processes."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import residnorm


@pytest.fixture(scope="module", autouse=True)
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def frame(rng):
    n = 3000
    frame = pd.DataFrame({"g": rng.integers(0, 40, n), "h": rng.choice(["a", "b", None], n)})
    frame["y"] = np.where(frame.g == 7, rng.lognormal(0, 2, n), rng.normal(size=n))
    frame["rounded"] = np.round(rng.normal(size=n) * 2) / 2
    frame["when"] = pd.Timestamp("2020")
    frame.loc[::50, "y"] = np.nan
    return frame


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("summary", {"by": "g"}),
        ("summary", {"by": ["h", "g"], "adjust": "fdr_bh", "resolution": "auto"}),
        (
            "test",
            {"columns": ["rounded", "y"], "by": "h", "method": "simulated", "n_resamples": 99},
        ),
    ],
)
def test_results_equal_those_of_pandas(frame, method, arguments):
    expected = getattr(frame.normality, method)(**arguments)
    result = getattr(dd.from_pandas(frame, npartitions=7).normality, method)(**arguments)
    assert_frame_equal(result, expected, check_index_type=False)
    assert result.attrs == expected.attrs


def test_the_key_can_be_the_index_or_categorical(frame):
    for keyed in (frame.set_index("g").sort_index(), frame.astype({"g": "category"})):
        result = dd.from_pandas(keyed, npartitions=4).normality.summary("y", by="g")
        assert_frame_equal(result, keyed.normality.summary("y", by="g"))


def test_bad_keys(frame):
    accessor = dd.from_pandas(frame, npartitions=2).normality
    with pytest.raises(residnorm.InputError, match="by must name"):
        accessor.summary()
    with pytest.raises(residnorm.InputError, match="Did you mean 'rounded'"):
        accessor.test("roundde", by="g")
