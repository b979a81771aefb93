"""Terms for a wrong mean."""

import itertools
import math

import numpy as np

from residnorm._advice.remedies.candidates.transforms import can_be_logged, is_one_column
from residnorm._advice.remedies.recipe import Form, Recipe, Remedy
from residnorm._base.arrays import Floats
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import f_strength, sum_of_squares
from residnorm._fit.mixed_parts import ERRORS
from residnorm._fit.regressors import Factor, Variable

SPLINE_DF = 5
_MOST_VARIABLES_SCREENED = 12
_MOST_CROSSED = 4
_SLOPES_DIFFER = 0.01


def for_mean(diagnosis: Diagnosis) -> list[Remedy]:
    finding, regressors = diagnosis.findings["mean"], diagnosis.fit.regressors
    term = finding.term
    if finding.pattern is Pattern.INTERCEPT:
        return [Remedy("an intercept", Recipe(intercept=True))]

    model = diagnosis.plain
    variables = regressors.variables[:_MOST_VARIABLES_SCREENED]
    named = [v for v in regressors.variables if v.name == term]
    if finding.pattern is Pattern.IDENTIFIER:
        labels = Remedy(f"C({term})", Recipe(forms=((term, Form.LABELS),)))
        # Every value of a label repeats, where some of a measurement do not.
        is_dense = np.bincount(np.unique(named[0].values, return_inverse=True)[1]).min() > 1
        curves = [r for r in _best(_curves(model, named), 2) if r != labels]
        return [labels, *curves] if is_dense else curves or [labels]
    if finding.pattern is Pattern.INTERACTION and (random := diagnosis.fit.random):
        ends = term.removeprefix(f"{random.groups.name}:").removesuffix(f":{random.groups.name}")
        if ends != term:
            return [Remedy(f"random effects of {ends}", Recipe(random_slopes=(ends,)))]
    if finding.pattern is Pattern.INTERACTION:
        names = [v.name for v in regressors.variables] + [f.name for f in regressors.factors]
        pairs = [(a, term[len(a) + 1 :]) for a in names if term.startswith(f"{a}:")]
        pairs = [pair for pair in pairs if pair[1] in names][:1]
        # Where two regressors go together, their product stands in for a curve in either.
        curved = [v for v in variables if pairs and v.name in pairs[0]]
        return [*map(_product, pairs), *_best(_curves(model, curved), 2)]
    if _curves(model, named):
        return _best(_curves(model, named), 3)
    products = [
        (_cost(model, (a.standardized() * b.standardized())[None]), _product((a.name, b.name)))
        for a, b in itertools.combinations(variables[:_MOST_CROSSED], 2)
    ]
    factors = [f for f in regressors.factors if 1 < f.size <= 12][:_MOST_CROSSED]
    first: list[Variable | Factor] = [*variables[:1]]
    products += [
        (_cost(model, crossed), _product((a.name, b.name)))
        for place, b in enumerate(factors)
        for a in [*first, *factors[:place]]
        # With one row in each cell, an interaction would leave no residuals.
        if len(crossed := _crossed(a, b)) < model.projection.df_resid
    ]
    plain, terms = _cost(model, np.empty((0, model.n_fit))), _curves(model, variables) + products
    useful = _best([option for option in terms if option[0] < plain], 4)
    if diagnosis.fit.random is None:
        return useful
    # These fitted values hold the groups' effects, whose curve no fixed term need mend.
    return useful + random_slopes(diagnosis)


def _crossed(first: Variable | Factor, second: Factor) -> Floats:
    left, right = (
        part.standardized()[None]
        if isinstance(part, Variable)
        else 1.0 * (part.grouping.codes == np.arange(1, part.size)[:, None])
        for part in (first, second)
    )
    return np.asarray((left[:, None] * right).reshape(-1, right.shape[1]))


def random_slopes(diagnosis: Diagnosis) -> list[Remedy]:
    """For the regressors whose slopes differ clearly between a mixed model's groups."""
    random, errors = diagnosis.fit.random, diagnosis.parts[ERRORS]
    if random is None or errors.verdict.obstacle:
        return []
    # Unequal variance alone would make the slopes seem to differ.
    model, options = errors.model.allowing(dependence=None), []
    groups = Grouping(random.groups.codes, model.row_scale)
    known, total = [term.name for term in random.terms], sum_of_squares(model.residuals)
    for variable in diagnosis.fit.regressors.variables[:_MOST_VARIABLES_SCREENED]:
        within = groups.remove(model.column_of(variable))
        if is_one_column(variable) and variable.name not in known and within.std() > 1e-6:
            slopes = Grouping(groups.codes, np.where(np.abs(within) > 1e-9, within, 0))
            explained = total - sum_of_squares(slopes.remove(model.residuals))
            strength = f_strength(explained, slopes.rank - 1, total, model.projection.df_resid)
            recipe = Recipe(random_slopes=(variable.name,))
            options.append((-strength, Remedy(f"random slopes of {variable.name}", recipe)))
    return _best([option for option in options if option[0] < math.log(_SLOPES_DIFFER)], 2)


def _product(pair: tuple[str, str]) -> Remedy:
    return Remedy(f"the interaction {pair[0]}:{pair[1]}", Recipe(products=(pair,)))


def _best(options: list[tuple[float, Remedy]], count: int) -> list[Remedy]:
    return [remedy for _, remedy in sorted(options, key=lambda option: option[0])[:count]]


def _curves(model: Model, variables: list[Variable]) -> list[tuple[float, Remedy]]:
    options = []
    for variable in filter(is_one_column, variables):
        name, z = variable.name, variable.standardized()
        shapes: list[tuple[Form, str, Floats]] = []
        if variable.distinct > 2:
            shapes.append((Form.SQUARE, f"the square of {name}", (z * z)[None]))
        if variable.distinct > 2 and can_be_logged(variable):
            shapes.append((Form.LOG, f"the log of {name}", np.log(variable.values)[None]))
        if variable.distinct > 2 * SPLINE_DF and model.projection.df_resid > 4 * SPLINE_DF:
            knots = np.quantile(z, np.linspace(0, 1, SPLINE_DF - 1)[1:-1])
            basis = np.vstack([z**2, z**3, np.maximum(z - knots[:, None], 0) ** 3])
            shapes.append((Form.SMOOTH, f"a spline in {name}", basis))
        elif 3 < variable.distinct <= min(2 * SPLINE_DF, model.n_fit / 3):
            dummies = 1.0 * (z == np.unique(z)[2:, None])
            shapes.append((Form.LABELS, f"C({name})", dummies))
        options += [
            (_cost(model, columns), Remedy(title, Recipe(forms=((name, form),))))
            for form, title, columns in shapes
            if not model.spans(columns[-1])
        ]
    return options


def _cost(model: Model, columns: Floats) -> float:
    """Schwarz's criterion, were these columns added."""
    basis, residuals = model.projection.project(model.transform(columns)), model.residuals
    left = residuals - np.linalg.lstsq(basis @ basis.T, basis @ residuals, rcond=None)[0] @ basis
    n = len(residuals)
    return n * math.log(max(float(left @ left), 1e-300)) + len(columns) * math.log(n)
