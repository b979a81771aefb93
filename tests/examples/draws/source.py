"""This example of a source takes a pair: a response, and draws of it under any model."""

import numpy as np
import pandas as pd
import scipy

from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.sample import PlainSample
from residnorm._fit.design.public import Design
from residnorm._fit.fit import Fit
from residnorm._fit.kinds import Kind
from residnorm._fit.observations import Observations
from residnorm._fit.regressors import Regressors
from residnorm._sources.source import Source

DRAWN = Kind("drawn", has_coefficients=False, has_prediction_intervals=False, can_rescale=False)


class _Draws(ErrorModel):
    """This null picks among the draws, whose scores were made as the response's were."""

    is_linear = False

    def __init__(self, scores):
        super().__init__(PlainSample(scores.shape[1]))
        self._scores = scores

    def draw(self, rng, size):
        return self.residuals(self._scores[rng.integers(len(self._scores), size=size)])


class Drawn(Source):
    takes = (DRAWN,)

    @classmethod
    def read(cls, given, nan_policy):
        if not (isinstance(given, tuple) and len(given) == 2 and np.ndim(given[1]) == 2):
            return None
        ranks = scipy.stats.rankdata(np.vstack(given), axis=0)
        observed, *others = scipy.stats.norm.ppf((ranks - 0.5) / len(ranks))
        observations = Observations(
            response=observed,
            design=Design(_Draws(np.array(others))),
            labels=pd.RangeIndex(len(observed)),
            subject="The response among its draws",
            is_recorded=False,
        )
        regressors = Regressors.constant(len(observed))
        return Fit(
            kind=DRAWN, observations=observations, regressors=regressors, assumed="the model"
        )
