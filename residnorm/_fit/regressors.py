"""This module holds a fit's regressors, and finds the variables and factors behind them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, Mask, lazy, slices
from residnorm._base.errors import InputError, counted
from residnorm._core.design.grouping import Grouping

# Ranks are interpolated between about this many order statistics, which avoids an argsort.
_RANK_KNOTS = 65
_QUOTED = r"""Q\(\s*['"](.+?)['"]\s*\)|`(.+?)`"""
_LABEL = r"""Q\(\s*('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")\s*\)"""
_IDENTIFIER = r"(?<![\w.'\"])([^\W\d]\w*)\b(?!\s*[(.=])"


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor puts rows in groups. `codes` run from 0, and `levels` names them if it can."""

    name: str
    codes: Ints
    levels: "pd.Index[Any] | None" = None

    @classmethod
    def of(cls, name: object, values: Any) -> "Factor":
        """From labels, none of them missing."""
        codes, levels = pd.factorize(values)
        return cls(str(name), codes, pd.Index(levels, tupleize_cols=False))

    @lazy
    def grouping(self) -> Grouping:
        return Grouping(self.codes)

    @property
    def size(self) -> int:
        """The number of levels that occur."""
        return self.grouping.rank

    @property
    def labels(self) -> "pd.Index[Any]":
        """Each row's level, or its code if the levels have no names."""
        labels = pd.Index(self.codes) if self.levels is None else self.levels[self.codes]
        return labels.to_flat_index().rename(self.name)

    @property
    def examples(self) -> Ints:
        """One row of each level that occurs."""
        return self.grouping.rows_in_order()[self.grouping.starts]

    def fixes(self, values: Floats | Ints) -> bool:
        """Whether the rows of each level have one value."""
        by_level = np.empty(self.codes.max(initial=0) + 1, values.dtype)
        by_level[self.codes] = values
        return bool((by_level.take(self.codes) == values).all())

    @lazy
    def contrasts(self) -> Floats:
        """A value for each level, in rows that have mean zero and variance one over the data."""
        roots = np.sqrt(self.grouping.sizes / len(self.codes))
        return np.asarray(np.linalg.svd(roots[None])[2][1:] / roots)

    def on(self, rows: Mask | Ints | slice) -> "Factor":
        if isinstance(rows, slice) and rows == slice(None):
            return self
        return Factor(self.name, self.codes[rows], self.levels)


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable has one number for each row."""

    name: str
    values: Floats

    @lazy
    def _profile(self) -> tuple[Floats, Floats, int]:
        ordered, n = np.sort(self.values), len(self.values)
        # The knots lie alike from either end, so that negating the values only negates the ranks.
        lower = np.linspace(0, (n - 1) / 2, _RANK_KNOTS // 2 + 1).astype(np.intp)
        knots = np.unique(ordered[np.r_[lower, n - 1 - lower]])
        ranks = np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")
        return knots, ranks / n - 1, 1 + int(np.count_nonzero(ordered[1:] > ordered[:-1]))

    @property
    def distinct(self) -> int:
        return self._profile[2]

    @lazy
    def ranks(self) -> Floats:
        """The values' ranks, to a close approximation, scaled to run from -1 to 1."""
        knots, ranks, _ = self._profile
        # A large fit keeps one such column for each regressor, and seven digits are plenty.
        kept = np.float32 if len(self.values) > CACHE_VALUES else np.float64
        return np.asarray(np.interp(self.values, knots, ranks), kept)

    @lazy
    def _centre_and_spread(self) -> tuple[float, float]:
        low, high = self._profile[0][[0, -1]]
        span = (high - low) or 1
        shares = (self.values - low) / span
        return float(low + span * shares.mean()), float(span * shares.std()) or 1.0

    @lazy
    def as_factor(self) -> Factor:
        """A level for each distinct value, in rising order."""
        codes, levels = pd.factorize(self.values, sort=True)
        return Factor(self.name, codes, pd.Index(levels))

    def standardized(self, rows: slice | Ints = slice(None)) -> Floats:
        centre, spread = self._centre_and_spread
        return (self.values[rows] - centre) / spread


class Regressors:
    """These make a model's mean before any whitening: a copy of its columns, and its factors.

    `columns` holds one regressor a row. Without `names` they only span the design, as for a
    matrix q, and none of them is a variable that could be looked at.
    """

    def __init__(
        self, exog: Floats, names: Sequence[object] | None, absorbed: Sequence[Factor] = ()
    ) -> None:
        self.columns: Floats = np.empty(exog.shape[::-1])
        for rows in slices(len(exog), CACHE_VALUES // max(exog.shape[1], 1)):
            self.columns[:, rows] = exog[rows].T
        self.names = None if names is None else tuple(map(str, names))
        self.absorbed = tuple(absorbed)

    @classmethod
    def constant(cls, n: int) -> "Regressors":
        """Of a sample, whose one coefficient is its mean."""
        regressors = cls(np.empty((0, 1)), ["mean"])
        regressors.columns = np.broadcast_to(1.0, (1, n))
        return regressors

    @classmethod
    def absorbing(cls, *factors: Factor) -> "Regressors":
        """Of a layout with nothing but factors."""
        return cls(np.empty((len(factors[0].codes), 0)), [], factors)

    def on(self, rows: Mask | Ints) -> "Regressors":
        return Regressors(self.columns.T[rows], self.names, [f.on(rows) for f in self.absorbed])

    @lazy
    def term_names(self) -> list[str]:
        """For each column, its name without any levels: "g:x" for "g[T.b]:x"."""
        return [":".join(_term_and_level(part)[0] for part in _split(n)) for n in self.names or ()]

    @lazy
    def terms(self) -> list[list[int]]:
        """The places of each term's columns."""
        found: dict[str, list[int]] = {}
        for place, name in enumerate(self.term_names):
            found.setdefault(name, []).append(place)
        return list(found.values())

    def dummies_of(self, factors: Sequence[Factor]) -> Mask:
        """The columns that vary, but not within the levels of one of these factors."""
        return np.array(
            [any(f.fixes(x) for f in factors) and np.ptp(x) > 0 for x in self.columns], np.bool_
        )

    @lazy
    def _parts(self) -> list[Variable | Factor]:
        return [] if self.names is None else list(_parts(self.columns, self.names))

    @property
    def variables(self) -> list[Variable]:
        """One for each numeric variable, however many columns were made from it."""
        return [part for part in self._parts if isinstance(part, Variable)]

    @property
    def factors(self) -> list[Factor]:
        """The absorbed ones, and those that dummy columns spell out."""
        return [*self.absorbed, *(part for part in self._parts if isinstance(part, Factor))]


def named_factor(labels: "pd.Series[Any]", what: str, place: int = 0) -> Factor:
    """The factor of the argument `what`, under the labels' own name if they have one."""
    try:
        factor = Factor.of(f"factor {place + 1}" if labels.name is None else labels.name, labels)
    except TypeError as error:
        raise InputError(f"{what} must hold labels such as numbers or text: {error}.") from None
    if missing := int(np.count_nonzero(factor.codes < 0)):
        raise InputError(f"{what} has {counted(missing, 'missing label')}. Drop those rows first.")
    return factor


def default_names(count: int) -> list[str]:
    return [f"x{place + 1}" for place in range(count)]


def mentioned(term: str) -> frozenset[str]:
    """The names of the columns that a term of a formula is made from."""
    quoted = {a or b for a, b in re.findall(_QUOTED, term)}
    if not quoted and "(" not in term:
        return frozenset(term.split(":"))
    return frozenset(quoted | set(re.findall(_IDENTIFIER, re.sub(_QUOTED, "", term))))


def _masked(name: str) -> str:
    """With letters in place of each quoted label, whose own brackets and colons mean nothing."""
    return re.sub(_LABEL, lambda match: "q" * len(match[0]), name)


def _term_and_level(name: str) -> tuple[str, str]:
    # A space before the bracket marks a unit, as in "size [m]".
    match = re.fullmatch(r"([^\[]+)(?<! )\[(?:T\.)?(.*)\]|(.+)::(.*)", _masked(name), re.DOTALL)
    if match is None:
        return name, ""
    term, level = (1, 2) if match[1] else (3, 4)
    return name[: match.end(term)], name[match.start(level) : match.end(level)]


def _split(name: str) -> list[str]:
    """The parts of a product. A colon within a level, a call or a label parts nothing."""
    inner = r"(?s)\[.*?\](?=:|$)|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|`.*?`|::"
    blanked = re.sub(inner, lambda match: " " * len(match[0]), _masked(name))
    cuts = [-1, *(match.start() for match in re.finditer(":", blanked)), len(name)]
    return [name[start + 1 : stop] for start, stop in itertools.pairwise(cuts)]


def _is_product(name: str) -> bool:
    return len(_split(name)) > 1


def _parts(columns: Floats, names: Sequence[str]) -> Iterator[Variable | Factor]:
    terms: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if not _is_product(name) and columns[place].min() < columns[place].max():
            terms.setdefault(_term_and_level(name)[0], []).append(place)

    numeric: dict[frozenset[str], list[str]] = {}
    loose: list[int] = []
    for term, places in terms.items():
        if len(places) == 1 and term == names[places[0]] and _is_dummy(columns[places[0]]):
            loose.append(places[0])
        elif factor := _coded_factor(term, columns[places], [names[p] for p in places]):
            yield factor
        else:
            numeric.setdefault(mentioned(term), []).append(term)
    for forms in numeric.values():
        # Among x, its log and its square, the plainest stands for all, whatever their order.
        term = min(forms, key=lambda form: (form.count("(") + form.count("*"), form))
        own = terms[term]
        # A spline's columns peak one after another, so this sum rises with its variable.
        is_spline = re.match(r"(bs|cr|cs|ns)\(", term)
        rising = np.arange(1.0, len(own) + 1) @ columns[own] if is_spline else columns[own[0]]
        yield Variable(term, rising)
    yield from _loose_factors(columns, names, loose)

    # In a model such as y ~ x:g, a variable occurs in products alone.
    if not numeric:
        for column, name in zip(columns, names, strict=True):
            if _is_product(name) and "[" not in name and not _is_dummy(column):
                yield Variable(name, column)


def _is_dummy(column: Floats) -> bool:
    low, high = column[:64].min(), column[:64].max()
    if not ((column[:64] == low) | (column[:64] == high)).all():
        return False
    return bool(((column == column.min()) | (column == column.max())).all())


def _coded_factor(term: str, columns: Floats, names: Sequence[str]) -> Factor | None:
    """The factor behind a term's columns, under any contrast: a level is a distinct row."""
    if term == names[0]:
        return None
    mixed = np.einsum("a,ai->i", np.sqrt(np.arange(2.0, len(columns) + 2)) + 1 / np.pi, columns)
    distinct, first, codes = np.unique(mixed, return_index=True, return_inverse=True)
    if len(distinct) > len(columns) + 1:
        return None
    examples, levels = columns[:, first], None
    if np.isin(examples, (0, 1)).all() and examples.sum(axis=0).max() == 1:
        shown = [_term_and_level(name)[1] for name in names]
        levels = pd.Index([shown[e.argmax()] if e.any() else "the base level" for e in examples.T])
    plain = re.fullmatch(r"C\(\s*([^,]+?)\s*(,.*)?\)", _masked(term))
    return Factor(term[slice(*plain.span(1))] if plain else term, codes, levels)


def _loose_factors(columns: Floats, names: Sequence[str], places: list[int]) -> Iterator[Factor]:
    """Dummies made by hand. Those that never coincide are levels of one factor.

    The commonest are sorted into factors first, since a rare one can miss others by chance.
    """
    marked = {place: np.flatnonzero(_marked(columns[place])) for place in places}
    found: list[tuple[list[int], Mask]] = []
    for place in sorted(places, key=lambda place: -len(marked[place])):
        home = next((pair for pair in found if not pair[1][marked[place]].any()), None)
        if home is None:
            found.append(home := ([], np.zeros(columns.shape[1], np.bool_)))
        home[0].append(place)
        home[1][marked[place]] = True
    for members in sorted(sorted(members) for members, _ in found):
        codes, own = np.zeros(columns.shape[1], np.intp), [names[place] for place in members]
        for level, place in enumerate(members, start=1):
            codes[marked[place]] = level
        levels = pd.Index(["the base level", *own]) if own[1:] else None
        yield Factor(_name_of_dummies(own), codes, levels)


def _marked(dummy: Floats) -> Mask:
    """The rows that it marks, whatever its sign and scale: those not zero, or else the rarer."""
    is_high = dummy == dummy.max()
    if dummy.min() == 0 or dummy.max() == 0:
        return np.asarray(dummy != 0)
    return np.asarray(is_high if 2 * np.count_nonzero(is_high) <= len(dummy) else ~is_high)


def _name_of_dummies(names: Sequence[str]) -> str:
    stem = names[0].rpartition("_")[0]
    if names[1:] and stem and all(name.startswith(stem) for name in names):
        return stem
    return " or ".join(names) if len(names) <= 3 else f"{names[0]} to {names[-1]}"
