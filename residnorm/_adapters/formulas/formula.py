"""This casts the columns of a formula once, and has statsmodels' engine evaluate it."""

import sys
import traceback
from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd

from residnorm._adapters.formulas import syntax, text
from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import InputError, counted
from residnorm._inputs.frames import column_or_values
from residnorm._inputs.labels import alignment
from residnorm._inputs.values import (
    NotNumericError,
    as_floats,
    has_labels,
    is_category,
    not_testable,
)

Column: TypeAlias = "pd.Series[Any]"
#: The values of each factor in all rows, and its levels if it has any, by its code.
Factors: TypeAlias = dict[str, tuple[Any, Any]]

_MODULES = {"np": np, "pd": pd}


class Evaluated(NamedTuple):
    """This holds the positions of a formula's complete rows, and their response and regressors."""

    rows: Ints
    response: Floats
    exog: Floats
    notes: tuple[str, ...]
    #: The names of the regressors and of the response, as the engine gives them.
    columns: tuple[str, ...]
    response_name: str
    #: The caller's names that the formula uses. `np` and `pd` are always known, and not listed.
    namespace: dict[str, Any]
    #: The frame's columns and index levels that the formula uses.
    variables: tuple[Any, ...]


def evaluate(
    frame: pd.DataFrame, formula: str, namespace: Mapping[str, Any] | None = None
) -> Evaluated:
    """Names that are not columns come from `namespace`, or by default from the user's code."""
    if not len(frame):
        raise not_testable(f"The model {formula}", "the frame has no rows")
    caller = callers_names() if namespace is None else namespace
    labels = [label for label in [*frame.columns.tolist(), *frame.index.names] if label is not None]
    syntax.check_syntax(formula, labels)
    uses = syntax.uses(formula, labels, caller)
    # Python reads a name such as µg in its normal form.
    spelt: dict[Any, Any] = {normalize("NFKC", n): n for n in labels if isinstance(n, str)}
    spelt |= {label: label for label in labels}
    own = {name: column_or_values(frame, spelt[name], str(name)) for name in uses if name in spelt}
    outside = {name: caller[name] for name in uses if name in caller and name not in own}
    if (response := text.column_of(text.sides(formula)[0])) in own:
        as_floats(own[response], f"Column {response!r}")
    columns = {name: _cast(column, uses[name], name) for name, column in own.items()}
    names: dict[Any, Any] = {n: _aligned(x, n, formula, frame.index) for n, x in outside.items()}
    names |= {column.name: column for column in columns.values()} | columns
    names = {**_MODULES, "Q": names.__getitem__, "I": _as_term, "C": _as_factor, **names}
    complete = np.ones(len(frame), np.bool_)
    for column in own.values():
        complete &= column.notna().to_numpy()

    run = _by_formulaic if _uses_formulaic() else _by_patsy
    empty = not_testable(f"The model {formula}", "every row has a missing or undefined value")
    try:
        with np.errstate(all="ignore"):
            endog, exog, rows, factors = run(formula, names, frame.index)
    except Exception as error:  # a formula runs the user's code, which can raise anything
        if _is_our_bug(error):
            raise
        if not complete.any():
            raise empty from error
        raise syntax.explained(error, formula, labels, names, columns) from error
    _refuse_misread_levels(formula, factors, labels)
    if not len(rows):
        if complete.any() and not complete.all():
            problem = ValueError("a term is missing in every row")
            raise syntax.explained(problem, formula, labels, names, columns)
        raise empty
    if endog.shape[1] != 1:
        raise InputError(
            f"The left side of {formula!r} gives {counted(endog.shape[1], 'column')}, but a "
            f"response is one column of numbers. {syntax.SEVERAL_RESPONSES}"
        )
    notes = *_notes(own, columns, factors, complete, rows), *syntax.power_notes(formula)
    return Evaluated(
        rows,
        endog.to_numpy(np.float64)[:, 0],
        exog.to_numpy(np.float64),
        notes,
        columns=tuple(map(str, exog.columns)),
        response_name=str(endog.columns[0]),
        namespace={n: item for n, item in outside.items() if item is not _MODULES.get(n, outside)},
        variables=tuple(column.name for column in own.values()),
    )


def callers_names() -> Mapping[str, Any]:
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("residnorm._"):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)


def engine_functions() -> Mapping[str, Any]:
    """Those that the engine in use knows of itself, such as C and bs."""
    if _uses_formulaic():
        import formulaic.transforms

        return dict(formulaic.transforms.TRANSFORMS)
    import patsy.builtins

    return {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def _is_our_bug(error: Exception) -> bool:
    """Unusable values give a TypeError or a ValueError even in our own code."""
    *_, (last, _) = traceback.walk_tb((error.__cause__ or error).__traceback__)
    is_ours = last.f_globals.get("__name__") == __name__
    return is_ours and not isinstance(error.__cause__ or error, TypeError | ValueError)


def _cast(column: Column, codes: list[str], name: Any) -> Column:
    """A copy of a column, in a dtype that the engines read and that suits the terms using it."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(np.asarray(column), column.index, name=column.name)
    kind = column.dtype.kind
    computed = [code for code in codes if text.column_of(code) != name]
    arithmetic = [syntax.is_arithmetic(code, name) for code in codes]
    if kind == "c" and not computed:
        raise InputError(f"Column {name!r} is complex. Take its real or imaginary part.")
    # A method such as shift could make a gap, which plain booleans cannot hold.
    if kind == "b" and not column.hasnans and not any("." in code for code in computed):
        return column.astype(bool)
    if is_category(column.dtype) or not (computed or any(arithmetic)):
        return _levels(column)
    if kind == "b" and not computed:
        return column.astype("Float64") if _uses_formulaic() else _levels(column)
    # A comparison with pd.NA is missing, while one with NaN is false, so nullable stays nullable.
    has_na = getattr(column.dtype, "na_value", None) is pd.NA
    if kind in "iu" and computed:
        return _wide_integers(column, codes, has_na)
    content = pd.api.types.infer_dtype(column) if kind in "OUS" else ""
    is_boxed = content in ("integer", "floating", "mixed-integer-float", "decimal")
    if all(arithmetic) or is_boxed or (any(arithmetic) and kind in "mOUS"):
        try:
            numbers = as_floats(column, f"Column {name!r}")
        except NotNumericError:
            if not computed:
                return _levels(column)
        except InputError as error:
            advice = "If they are the levels of a factor, put the column in C()."
            raise InputError(f"{error} {advice}") from None
        else:
            if not all(arithmetic) and (not is_boxed or syntax.reads_digits(codes)):
                raise syntax.two_forms(name, column.dtype)
            return pd.Series(numbers, column.index, name=column.name, copy=True)
    # Arrow's booleans, which its comparisons also give, have no arithmetic.
    if (has_na and kind == "b") or (content == "boolean" and all(arithmetic)):
        return column.astype("boolean")
    if has_na and kind == "f":
        return column.astype("Float32" if np.dtype(column.dtype.type) == np.float32 else "Float64")
    return column.astype("string[python]") if has_na and content == "string" else column.copy()


def _wide_integers(column: Column, codes: list[str], has_na: bool) -> Column:
    """Integers overflow without a word, so those in a product or an interaction become floats."""
    largest = np.nanmax(np.abs(as_floats(column, str(column.name))), initial=0)
    is_safe = largest < 2**53 and not syntax.reads_digits(codes)
    if syntax.multiplies(codes) or (is_safe and largest > 2**15 and column.name in codes):
        if not is_safe and not all(syntax.is_arithmetic(code, column.name) for code in codes):
            raise syntax.two_forms(column.name, column.dtype)
        return column.astype("Float64" if has_na else "float64")
    return column.astype("Int64" if has_na else "int64") if largest < 2**63 else column.copy()


def _as_term(value: Any) -> Any:
    """A formula's I(), which casts its result, since patsy cannot read nullable booleans."""
    is_cast = isinstance(value, pd.Series) and value.dtype.kind in "biufm"
    return _cast(value, ["value"], "value") if is_cast else value


def _as_factor(data: Any, *arguments: Any, **options: Any) -> Any:
    """A formula's C(), which hands the engine's own a categorical."""
    data = _levels(data) if isinstance(data, pd.Series) else data
    return engine_functions()["C"](data, *arguments, **options)


def _levels(column: Column) -> Column:
    """As a categorical, whose missing values both engines know."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.copy()
    column = column.astype(object) if is_category(column.dtype) else column
    try:
        codes, levels = pd.factorize(column, sort=True)
    except (TypeError, NotImplementedError):
        codes, levels = pd.factorize(column)
    categories = pd.Index(levels.tolist(), dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(codes, categories), column.index, name=column.name)


def _aligned(item: Any, name: str, formula: str, index: "pd.Index[Any]") -> Any:
    """One of the caller's objects. A Series or frame with as many rows gets the frame's order."""
    if not has_labels(item) or len(item) != len(index) or item.index.equals(index):
        return item
    if not index.is_unique and item.index.equals(pd.RangeIndex(len(index))):
        # Labels that repeat cannot align anything, so a default index stands for positions.
        return item.set_axis(index)
    if syntax.takes_by_position(formula, name):
        return item
    return item.iloc[alignment(item.index, len(item), index, name, "the frame")]


def _uses_formulaic() -> bool:
    import statsmodels.formula

    options = getattr(statsmodels.formula, "options", None)
    return getattr(options, "formula_engine", "patsy") == "formulaic"


def _by_patsy(
    formula: str, names: dict[Any, Any], index: "pd.Index[Any]"
) -> tuple[pd.DataFrame, pd.DataFrame, Ints, Factors]:
    import patsy

    class Gaps(patsy.NAAction):  # type: ignore[misc]
        """This also takes pd.NA and NaT for missing, and keeps what the factors came to."""

        def is_categorical_NA(self, item: Any) -> Any:
            return item is None or item is pd.NA or item != item

        def is_numerical_NA(self, values: Any) -> Any:
            return _has_nan(values)

        def handle_NA(self, values: Any, missing: Any, origins: Any) -> Any:
            self.values = dict(zip(origins, values, strict=True))
            self.rows = np.flatnonzero(~np.any(missing, axis=0))
            return [value[self.rows] for value in values]

    parsed = patsy.ModelDesc.from_formula(formula)
    for term in parsed.lhs_termlist + parsed.rhs_termlist:
        for factor in term.factors:
            # patsy would run it twice: for its type, and for its values.
            factor.eval = _once(factor.eval)
    gaps, environment = Gaps(), patsy.EvalEnvironment([names])
    endog, exog = patsy.dmatrices(
        parsed, pd.DataFrame(index=index), environment, gaps, return_type="dataframe"
    )
    infos = endog.design_info.factor_infos | exog.design_info.factor_infos
    factors = {f.code: (gaps.values.get(f.origin), info.categories) for f, info in infos.items()}
    return endog, exog, gaps.rows, factors


def _once(function: Callable[..., Any]) -> Callable[..., Any]:
    results: list[Any] = []

    def remembered(*arguments: Any) -> Any:
        if not results:
            results.append(function(*arguments))
        return results[0]

    return remembered


def _by_formulaic(
    formula: str, names: dict[Any, Any], index: "pd.Index[Any]"
) -> tuple[pd.DataFrame, pd.DataFrame, Ints, Factors]:
    from formulaic.materializers import PandasMaterializer

    engine = PandasMaterializer(pd.DataFrame(index=index), names)
    # It would drop rows by label, and so too many where labels repeat.
    both: Any = engine.get_model_matrix(formula, na_action="ignore", cluster_by="numerical_factors")
    kept = np.ones(len(index), np.bool_)
    factors: Factors = {}
    for code, factor in engine.factor_cache.items():
        values, kind = factor.values.__wrapped__, factor.metadata.kind.value
        if has_labels(values) and not values.index.equals(index):
            raise ValueError(f"Index mismatch between the frame and {code}")
        if kind == "numerical" and getattr(values, "dtype", np.dtype(float)).kind not in "biuf":
            raise TypeError(f"{code} has dtype {values.dtype}")
        if kind == "numerical" and np.isscalar(values):
            raise ValueError(f"{code} gives one value, not one for each row")
        if kind == "categorical":
            values = pd.Series(values)
            kept &= values.notna().to_numpy()
            factors[code] = values, values.dropna().unique()
        elif kind == "numerical":
            kept &= ~_has_nan(values)
            factors[code] = values, None
    return both.lhs[kept], both.rhs[kept], np.flatnonzero(kept), factors


def _has_nan(values: Any) -> Mask:
    """Nullable floats can hold NaN beside pd.NA, and isna() then overlooks it."""
    floats = pd.DataFrame(values, copy=False).to_numpy(np.float64, na_value=np.nan)
    return np.asarray(np.isnan(floats).any(axis=1))


def _refuse_misread_levels(formula: str, factors: Factors, columns: Collection[Any]) -> None:
    """The engines make a factor of any text or objects, even of numbers in such a form."""
    left = text.sides(formula)[0]
    for code, (_, levels) in factors.items():
        if levels is not None and text.spelling(left, code):
            raise NotNumericError(f"The response {code} holds labels or booleans, not numbers.")
        is_computed = code not in columns and not code.startswith(("C(", "Q("))
        if levels is None or not is_computed:
            continue
        numbers = pd.to_numeric(pd.Series(map(str, levels), dtype=object), errors="coerce")
        if numbers.notna().mean() >= 0.5:
            raise InputError(
                f"The term {code} gives numbers as text, objects or categories. For a factor, "
                f"write C({code}). For numbers, convert what it uses with astype(float)."
            )


def _notes(
    own: dict[Any, Column], cast: dict[Any, Column], factors: Factors, complete: Mask, rows: Ints
) -> Iterator[str]:
    forms = {"string": "is text, read", "integer": "has dtype object, and was read"}
    for name, column in own.items():
        is_read = column.dtype.kind in "OUS" and cast[name].dtype.kind == "f"
        if is_read and (form := forms.get(pd.api.types.infer_dtype(column))):
            yield f"Column {name!r} {form} as numbers; C() would make it a factor."
    if undefined := int(complete.sum() - complete[rows].sum()):
        yield (
            f"In {counted(undefined, 'row')} the formula is undefined, as for a first lag or the "
            "log of a negative number. Leaving such rows out can itself cause a rejection."
        )
    for code in [code for code in factors if code not in own and syntax.compares(code)]:
        for name in [name for name in own if name in text.names_in(f"[{code}]")]:
            if gaps := int(own[name].isna().to_numpy()[rows].sum()):
                yield (
                    f"Column {name!r} is missing in {counted(gaps, 'row')} that {code} keeps, "
                    "since a comparison with NaN is true or false, as in statsmodels. "
                    "Drop those rows first to leave them out."
                )
        values = np.asarray(factors[code][0])
        if values.ndim and (values[rows] == values[rows[0]]).all():
            yield f"The term {code} is the same in every row. Check its comparison."
