"""These are the terms that a mean may lack: an intercept, curves, products and identifiers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, slices
from residnorm._core.design.span import Span
from residnorm._diagnosis import scores
from residnorm._diagnosis.extension import Columns, Extension, Rows
from residnorm._diagnosis.missing_term import Part
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import sum_of_squares
from residnorm._fit.periods import periods_of, trends
from residnorm._fit.regressors import Factor, Variable

# The product of two such factors has 121 columns, which is as many as a test can use.
_MOST_LEVELS_CROSSED = 12
# A large model screens its terms, and tests the likeliest: as many as this number of values
# allows, within these limits. Five regressors have ten products.
_VALUES_TESTED = 2_000_000
_LEAST_PRODUCTS, _MOST_PRODUCTS, _LEAST_CURVES = 2, 10, 12
# From each number of degrees of freedom, the powers of the ranks that a curve can afford.
_POWERS = ((0, 2), (40, 3), (120, 4), (300, 6))
# With fewer values, the curve's own test has a column for each.
_LEAST_IDENTIFIER_LEVELS = 6
# Ranks that share this much of their variance give nearly the same test.
_SHARED_BY_REPEATS = 0.96


class Pattern(Enum):
    """These are the terms that a mean can lack, each with the clause that says so."""

    INTERCEPT = "the residuals do not average zero: the intercept is missing"
    CURVE = "the residuals curve with {term}"
    INTERACTION = "the interaction {term} is missing"
    IDENTIFIER = "the residuals' mean differs between the values of {term}"
    PERIODS = "the units rise and fall together: the effects of {term} are missing"


@dataclass(frozen=True)
class Term:
    """A term is a pattern in none, one or two regressors, or in the fitted values."""

    pattern: Pattern
    parts: tuple[Part, ...] = ()
    #: For a curve: the model lacks its straight line too.
    with_line: bool = False

    @property
    def name(self) -> str:
        return ":".join(part.name for part in self.parts) or "intercept"

    @property
    def title(self) -> str:
        if self.levels is not None:
            return f"an effect for each value of {self.name}"
        return f"a curve in {self.name}" if self.pattern is Pattern.CURVE else self.name

    @property
    def variable(self) -> Variable:
        """The one variable of a curve or an identifier."""
        (variable,) = self.parts
        assert isinstance(variable, Variable)
        return variable

    @property
    def levels(self) -> Factor | None:
        """The factor that needs a mean for each level, if the term is an identifier or periods."""
        if self.pattern not in (Pattern.IDENTIFIER, Pattern.PERIODS):
            return None
        (part,) = self.parts
        return part.as_factor if isinstance(part, Variable) else part

    def is_within(self, other: "Term") -> bool:
        """Whether a mean for each of the other's levels would include this term."""
        levels = other.levels
        values = (p.values if isinstance(p, Variable) else p.codes for p in self.parts)
        return levels is not None and all(map(levels.fixes, values))

    def columns(self, model: Model) -> Columns:
        """The columns that are tested, before any whitening. A term with `levels` needs none."""
        if self.pattern is Pattern.INTERCEPT:
            ones = np.broadcast_to(1.0, (1, model.n_fit))
            return lambda rows: ones[:, rows]
        if self.pattern is Pattern.CURVE:
            return _curve(self.variable, model.projection.df_resid, self.with_line)
        first, second = map(_centred, self.parts)

        def products(rows: Rows) -> Floats:
            left = first(rows)
            return (left[:, None] * second(rows)).reshape(-1, left.shape[1])

        return products


def _curve(variable: Variable, df: int, with_line: bool) -> Columns:
    """A parabola, and as many powers of the ranks as the rows can spare."""
    degree = min(max(k for least, k in _POWERS if df >= least), variable.distinct - 1)

    def columns(rows: Rows) -> Floats:
        z = variable.standardized(rows)
        made = np.empty((with_line + 1 + degree, len(z)))
        made[0] = z
        np.multiply(z, z, out=made[int(with_line)])
        scores.powers(variable.ranks[rows], degree, made[with_line + 1 :])
        return made

    return columns


def _centred(part: Part) -> Columns:
    """A variable in standard units, or a factor's contrasts, whose span ignores its coding."""
    if isinstance(part, Variable):
        return lambda rows: part.standardized(rows)[None]
    return lambda rows: part.contrasts.take(part.grouping.codes[rows], axis=1)


def curve_in_fitted(model: Model) -> list[Term]:
    # Where each group has its own slopes, the fitted values lack them, or follow its own errors.
    if model.has_own_slopes:
        return []
    fitted = model.fitted
    if fitted.follow_own_errors() or fitted.distinct < 2:
        return []
    if repeats(fitted, model.fit.regressors.variables):
        return []
    with_line = not model.spans(fitted.standardized())
    return [Term(Pattern.CURVE, (fitted,), with_line)] if with_line or fitted.distinct > 2 else []


def repeats(variable: Variable, others: list[Variable]) -> bool:
    """Whether its ranks are nearly another's, so that testing both would only cost power."""
    ranks, own = variable.ranks, _SHARED_BY_REPEATS * sum_of_squares(variable.ranks)
    return any((ranks @ other.ranks) ** 2 > own * sum_of_squares(other.ranks) for other in others)


def curves(model: Model, values: Floats) -> tuple[list[Term], int]:
    """The likeliest curves in the regressors, and how many more were screened."""
    variables = [variable for variable in model.fit.regressors.variables if variable.distinct > 2]
    terms = [Term(Pattern.CURVE, (variable,)) for variable in variables]
    # The test of a curve costs in proportion to the rank too, once that is more than its columns.
    count = max(_VALUES_TESTED // (model.n_fit * (1 + model.rank // 20)), _LEAST_CURVES)
    if len(terms) <= count:
        return terms, 0
    spread, scale = _on_all_rows(model, values)
    constant, df = Span([scale[None] / np.linalg.norm(scale)]), model.projection.df_resid

    def promise(variable: Variable) -> float:
        """Its -log p beside the constant and the line alone, whose cost is that of any model."""
        columns = _curve(variable, df, with_line=True)
        extension = Extension(constant, lambda rows: columns(rows) * scale[rows], spread)
        return scores.neg_log_p_of(extension.components[1:], sum_of_squares(values), df)

    chosen = np.argsort([-promise(variable) for variable in variables])[:count]
    return [terms[place] for place in chosen], len(terms) - count


def _on_all_rows(model: Model, values: Floats) -> tuple[Floats, Floats]:
    """The values and each row's scale, with zeros in the rows that lags have cost."""
    spread, scale = np.zeros((2, model.n_fit))
    spread[model.rows] = values
    scale[model.rows] = 1.0 if model.row_scale is None else model.row_scale
    return spread, scale


def products(model: Model, values: Floats) -> tuple[list[Term], int]:
    """The likeliest interactions, and how many more were screened."""
    regressors = model.fit.regressors
    crossable = [f for f in regressors.factors if 1 < f.size <= _MOST_LEVELS_CROSSED]
    parts: list[Part] = [*regressors.variables, *crossable]
    pairs = np.transpose(np.triu_indices(len(parts), 1))
    count = min(max(_VALUES_TESTED // model.n_fit, _LEAST_PRODUCTS), _MOST_PRODUCTS)
    chosen = pairs
    if len(pairs) > count:
        promise = _promise_of_products(model, values, list(map(_centred, parts)))
        chosen = pairs[np.argsort(-promise[tuple(pairs.T)])[:count]]
    terms = [Term(Pattern.INTERACTION, (parts[a], parts[b])) for a, b in chosen]
    return terms, len(pairs) - len(chosen)


def _promise_of_products(
    model: Model, values: Floats, blocks: list[Callable[[slice], Floats]]
) -> Floats:
    """A rough score for every pair's product, which ignores its projection on the design."""
    sizes = np.array([len(block(slice(1))) for block in blocks])
    width, (spread, scale) = int(sizes.sum()), _on_all_rows(model, values)
    variance = sum_of_squares(values) / model.projection.df_resid
    weighted = spread * scale / math.sqrt(variance)
    sums, squares = np.zeros((2, width, width))
    for rows in slices(model.n_fit, max(CACHE_VALUES // width, 4096)):
        # Single precision is twice as quick, and enough to rank the pairs.
        z = np.concatenate([block(rows) for block in blocks], dtype=np.float32)
        sums += (z * weighted[rows].astype(np.float32)) @ z.T
        z *= z
        z *= scale[rows].astype(np.float32)
        squares += z @ z.T
    excess, starts = sums**2 / np.maximum(squares, 1e-300) - 1, np.cumsum(sizes) - sizes
    excess = np.add.reduceat(np.add.reduceat(excess, starts, axis=0), starts, axis=1)
    return np.asarray(excess / np.sqrt(np.outer(sizes, sizes)))


def identifiers(model: Model) -> list[Term]:
    """Regressors whose values repeat, and so may be codes. Their names and units do not count."""
    time, clusters = model.fit.time, model.fit.clusters
    known_time = None if time is None or time.is_guessed else time.name
    # What the rows of a known cluster or period share has a test of its own.
    known = [*filter(None, [clusters, periods_of(model.fit)])]
    return [
        Term(Pattern.IDENTIFIER, (variable,))
        for variable in model.fit.regressors.variables
        if _LEAST_IDENTIFIER_LEVELS <= variable.distinct <= model.n_fit / 2
        and variable.name != known_time
        and not any(factor.fixes(variable.values) for factor in known)
    ]


def period_effects(model: Model) -> list[Term]:
    """The periods' effects, unless they are few and the test of a trend's curve covers them."""
    if (periods := periods_of(model.fit)) is None:
        return []
    is_curve = periods.size < _LEAST_IDENTIFIER_LEVELS and trends(model.fit, periods)
    return [] if is_curve else [Term(Pattern.PERIODS, (periods,))]
