"""This example of a check asks whether the mean differs between the batches of `batch=`."""

import math
from types import MappingProxyType

import numpy as np

from residnorm._checks.check import SearchedCheck
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.panels import abscissa
from residnorm._diagnosis.panels.of_a_check import scatter_of
from residnorm._diagnosis.remedy import Remedy
from residnorm._diagnosis.scores import f_neg_log_p, sum_of_squares
from residnorm._fit import kinds
from residnorm._fit.recipe import Estimator, Recipe
from residnorm._fit.regressors import Factor


def _batches(model):
    return Factor.of("batch", model.fit.row_options["batch"])


def _remedies(diagnosis):
    return [Remedy("a robust fit", Recipe(estimator=Estimator.ROBUST))]


class Batch(SearchedCheck):
    name, turn, options = "batch", 4, ("batch",)
    remedies = MappingProxyType({kinds.REGRESSION: _remedies})

    def test(self, model, alpha):
        wider, df = self._absorbing(model).projection, model.projection.df_resid
        total, left = (
            sum_of_squares(e) for e in (model.residuals, wider.project(model.residuals[None]))
        )
        pvalue = math.exp(-f_neg_log_p(total - left, df - wider.df_resid, total, df))
        return Finding(check=self.name, pvalue=pvalue, term="batch", effect=1 - left / total)

    def _absorbing(self, model):
        return model.allowing(batch=AddedTerms(np.empty((0, model.n_fit)), (_batches(model),)))

    def allow(self, model, finding, alpha):
        return self._absorbing(model), finding

    def words(self, diagnosis, finding):
        return Words(
            seen=f"the batches hold {finding.effect:.0%} of the variance",
            cause="a batch effect",
            unseen="no evidence that the batches differ",
            method="an F test",
        )

    def panel(self, diagnosis, against, at_finding):
        def choose(shuffler, finding, is_found):
            return abscissa.of_factor(_batches(shuffler.model), diagnosis.fit), None

        return scatter_of(diagnosis, self.name, choose, against, at_finding)
