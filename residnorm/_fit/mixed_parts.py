"""A mixed model is taken apart into a fit for its errors, and one for each term's effects.

What the fixed regressors and every group's own columns leave is an exact design for the errors.
A group's own least-squares coefficient is its effect plus noise of known variance, so over its
standard deviation it is standard normal, whatever the group's size. Predicted effects are not:
they shrink by different amounts, and so look heavy-tailed.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import (
    Floats,
    Ints,
    Mask,
    largest_magnitude,
    lazy,
    row_dots,
    runs_by_size,
)
from residnorm._base.errors import counted
from residnorm._core.design.blocks import NO_LENGTH, Blocks
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.linear import Linear, absorbing
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit, all_but_the_shape
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.random_effects import RandomTerm, Whitener
from residnorm._fit.regressors import Factor, Regressors

ERRORS = "errors"
# With this share of their variance from the errors, coefficients keep a sixth of a skewness.
_MOSTLY_NOISE = 0.7


@dataclass(frozen=True, eq=False)
class _Coefficients:
    """These are the standardized coefficients of one term, a few for each group that has any."""

    #: Sparse: from the rows' values to the coefficients.
    loadings: Any
    groups: Ints
    #: Which of its group's columns each one belongs to.
    places: Ints
    #: Packed columns: what the other terms leave unknown of each group's coefficients.
    unknown: Floats
    #: Roughly what each was multiplied by; exactly, where a group has one.
    scale: Floats


class MixedParts:
    """This makes the fit of each part of a mixed model."""

    def __init__(self, fit: Fit) -> None:
        assert fit.random is not None
        self._fit, self.random = fit, fit.random
        self._subject = fit.observations.subject[0].lower() + fit.observations.subject[1:]
        self._coefficients = {term: self._own_coefficients(term) for term in self.random.terms}

    @lazy
    def errors(self) -> Fit:
        fit, random = self._fit, self.random
        regressors = Regressors(fit.regressors.columns.T, fit.regressors.names, random.factors)
        exog, labels = regressors.columns.T, fit.observations.labels
        if random.has_slopes:
            projection = Linear(exog, self._blocks)
        else:
            projection = absorbing(exog, [factor.codes for factor in random.factors])
        observations = Observations(
            response=fit.observations.response,
            design=Design(projection, labels if fit.observations.has_labels else None),
            labels=labels,
            subject=f"The errors of {self._subject}",
        )
        return replace(
            fit,
            kind=kinds.MIXED_ERRORS,
            observations=observations,
            regressors=regressors,
            part=ERRORS,
        )

    def title(self, term: RandomTerm) -> str:
        if term.levels is None and term.is_intercept:
            return f"random intercepts of {self.random.groups.name}"
        return f"random {'slopes' if term.levels is None else 'effects'} of {term.name}"

    def leak(self, term: RandomTerm) -> tuple[Any, Floats]:
        """How each row's error enters the coefficients, and the errors' share of each variance."""
        own = self._coefficients[term]
        # A coefficient has lost the variance of the directions that are unknown.
        room = np.maximum(1 - np.sum(own.unknown**2, axis=0), NO_LENGTH)
        return own.loadings, own.loadings**2 @ np.ones(own.loadings.shape[1]) / room

    def effects(self, term: RandomTerm, added: Floats | None = None) -> Fit:
        """`added` holds further fixed regressors, one a row."""
        own, groups = self._coefficients[term], self.random.groups
        response, regressors = self._regression(term, added)
        assert groups.levels is not None
        labels = groups.levels[own.groups].rename(groups.name)
        exog, unchecked = (regressors.columns * own.scale).T, {}
        if term.levels is not None:
            names = [term.levels[g][place] for g, place in zip(own.groups, own.places, strict=True)]
            labels = pd.MultiIndex.from_arrays([labels, names], names=[groups.name, term.name])
        if term.levels is not None and len(term.columns) > 1:
            reason = "only the shape of a variance component is tested"
            unchecked = all_but_the_shape(reason)
        unknown = Blocks(own.groups, own.unknown) if len(own.unknown) else None
        observations = Observations(
            response=response,
            design=Design(Linear(exog, unknown), labels, whitened=True),
            labels=labels,
            subject=f"The {self.title(term)} in {self._subject}",
            notes=self._notes(term),
            row_scale=own.scale,
            approximate=True,
            is_recorded=False,
        )
        return Fit(
            kind=kinds.MIXED_EFFECTS,
            observations=observations,
            regressors=regressors,
            clusters=self._clusters_of(own.groups),
            unchecked=unchecked,
            origin=Origin(response_name=term.name),
            part=self.title(term),
        )

    def _regression(self, term: RandomTerm, added: Floats | None) -> tuple[Floats, Regressors]:
        """The coefficients, and the regressors that only a comparison of groups can estimate.

        The other regressors are estimated within the groups too, and so taken as known.
        """
        own, observations = self._coefficients[term], self._fit.observations
        columns, names = self._fit.regressors.columns, list(self._fit.regressors.names or ())
        if added is not None:
            columns, names = np.vstack([columns, added]), names + ["added:term"] * len(added)
        assert observations.whiten is not None
        whitened = observations.whiten(columns.T)
        lengths = np.linalg.norm(whitened, axis=0) + 1e-300
        slopes = np.linalg.lstsq(whitened / lengths, observations.whitened(), rcond=None)[0]
        response = own.loadings @ (observations.response - slopes / lengths @ columns) / own.scale

        left = self._blocks.remove(columns)
        between = row_dots(left, left) <= NO_LENGTH**2 * row_dots(columns, columns)
        values = (own.loadings @ columns.T).T / own.scale
        sizes = largest_magnitude((abs(own.loadings) @ np.abs(columns).T).T / own.scale)
        kept = np.flatnonzero(between & (largest_magnitude(values) > NO_LENGTH * sizes))
        # Groups with one value of a regressor must stay tied.
        units = 10 ** np.ceil(np.log10(sizes[kept]))[:, None]
        shown = [_without(names[place], term.name) for place in kept]
        return response, Regressors((np.round(values[kept] / units, 11) * units).T, shown)

    @lazy
    def _blocks(self) -> Blocks:
        return Blocks(self.random.groups.codes, self.random.columns)

    def _clusters_of(self, groups: Ints) -> Factor | None:
        """The user's clusters, if each holds whole groups."""
        clusters, codes = self._fit.clusters, self.random.groups.codes
        if clusters is None or clusters.size >= self.random.groups.size:
            return None
        homes = clusters.on(np.array([rows[0] for rows in self.random.rows]))
        return homes.on(groups) if (homes.codes[codes] == clusters.codes).all() else None

    def _notes(self, term: RandomTerm) -> tuple[str, ...]:
        own = self._coefficients[term]
        notes = [
            "The residuals are the groups' own coefficients, over their standard deviations. "
            "The p-values are approximate: those use the estimated variances."
        ]
        if lost := self.random.groups.size - len(np.unique(own.groups)):
            notes.append(f"Left out {counted(lost, 'group')} whose rows cannot show this effect.")
        if len(own.groups) and self.leak(term)[1].mean() > _MOSTLY_NOISE:
            notes.append(
                "The coefficients vary mostly by the errors in them, so the effects' own shape "
                "can hardly be seen."
            )
        return tuple(notes)

    def finer(self, term: RandomTerm) -> list[RandomTerm]:
        """The terms that could imitate this one in every group, as cells can their group."""

        def spans(other: RandomTerm) -> bool:
            probe = np.sin(np.arange(1.0, len(term.columns) + 1) ** 2) @ term.columns
            left = Blocks(self.random.groups.codes, other.columns).remove(probe)
            return bool(left @ left <= NO_LENGTH**2 * (probe @ probe))

        return [other for other in self.random.terms if other is not term and spans(other)]

    def _own_coefficients(self, term: RandomTerm) -> _Coefficients:
        """Finer terms count as noise, and the others are fitted along."""
        random, finer, n = self.random, self.finer(term), term.columns.shape[1]
        others = [t.columns for t in random.terms if t is not term and t not in finer]
        columns, fitted = term.columns, np.vstack([np.empty((0, n)), *others])
        whiten = None
        if finer:
            roots = np.vstack([np.sqrt(t.variance) * t.columns for t in finer]).T
            whiten = Whitener(random.rows, [roots[rows] for rows in random.rows])
            columns, fitted = whiten(columns.T).T, whiten(fitted.T).T
        lengths = np.sqrt(random.groups.grouping.sums(columns**2))
        if others:
            columns = Blocks(random.groups.codes, fitted).remove(columns)

        weights, tested, unknown = _standardizing(random.groups.grouping, columns, lengths.T, term)
        if whiten is not None:
            weights = whiten(weights)
        groups, places = np.nonzero(tested)
        rows, own = np.nonzero(tested[random.groups.codes])
        number = (tested.cumsum() - 1).reshape(tested.shape)[random.groups.codes[rows], own]
        loadings = scipy.sparse.csr_array((weights[rows, own], (number, rows)), (len(groups), n))
        stacked = unknown[groups, places].T
        scale = loadings @ term.columns[0] if len(columns) == 1 else np.ones(len(groups))
        return _Coefficients(loadings, groups, places, stacked[stacked.any(axis=1)], scale)


def _standardizing(
    groups: Grouping, columns: Floats, lengths: Floats, term: RandomTerm
) -> tuple[Floats, Mask, Floats]:
    """The rows' weights in their group's coefficients; which exist; and the unknown directions.

    If a group's columns are USV', the coefficients VS⁻¹U'y have the covariance V(τ² + S⁻²)V',
    and its inverse root leaves VV'. `lengths` are the columns', before anything was removed.
    """
    width, order = len(columns), groups.rows_in_order()
    weights, known = np.zeros(columns.T.shape), np.zeros((len(lengths), width, width))
    for some, positions in runs_by_size(groups.sizes, 1 << 18):
        left, singular, right = np.linalg.svd(columns.T[order[positions]], False)
        right *= (singular > NO_LENGTH * lengths[some].max(axis=1, keepdims=True))[:, :, None]
        weights[order[positions]] = left / np.sqrt(1 + term.variance * singular**2)[:, None] @ right
        known[some] = right.swapaxes(1, 2) @ right
    exists = (lengths > 0) & (np.trace(known, 0, 1, 2) > 0.5)[:, None]
    shares, directions = np.linalg.eigh(np.eye(width) * exists[:, None] - known)
    return weights, exists, directions * (shares > 0.5)[:, None]


def _without(name: str, factor: str) -> str:
    """Among the slopes of x, the regressor x:arm is arm."""
    return ":".join(part for part in name.split(":") if part != factor) or "mean"
