"""Run the Python code in a formula on the user's own columns, and convert what comes out.

Converting the columns first would change what the code means: `arm == "1"` is never true of
numbers, and `age > 25` is false for NaN but missing for pd.NA. So the code gets other columns
only where the user's own give no usable value, and each such case is one step of
`FormulaFactor.value`.
"""

import ast
import builtins
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from residnorm._adapters.formulas.engines import Engine
from residnorm._adapters.formulas.text import backticks_as_q
from residnorm._base.arrays import Mask
from residnorm._base.errors import InputError
from residnorm._inputs.frames import column_or_values
from residnorm._inputs.labels import alignment
from residnorm._inputs.values import NotNumericError, as_floats, has_labels, is_category

Column: TypeAlias = "pd.Series[Any]"
Columns: TypeAlias = "dict[Any, pd.Series[Any]]"

MODULES = {"np": np, "pd": pd}
_PRODUCT = re.compile(r"\*|\b(pow|power|square|prod|cumprod|mul|multiply|vander)\s*\(")
# Code that reads an integer's digits, which a float would change.
_DIGITS = re.compile(r"%|\b(str|string|format)\b")
_BY_POSITION = re.compile(r"\b(values|to_numpy|tolist|array|asarray|list)\b")
# How a term's code refuses one form of a column, though it may take another.
_REFUSALS = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError, RuntimeError)
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Name, ast.Load)


class UnknownNameError(NameError):
    """A formula uses a name that is neither a column nor one of the caller's."""

    def __init__(self, name: str) -> None:
        super().__init__(f"name {name!r} is not defined", name=name)


def column_names(frame: pd.DataFrame) -> list[Any]:
    return [n for n in dict.fromkeys([*frame.columns, *frame.index.names]) if n is not None]


class FormulaFactor:
    """A factor is a piece of a formula's code, with the columns and other names that it uses."""

    def __init__(
        self, code: str, frame: pd.DataFrame, caller: Mapping[str, Any], engine: Engine
    ) -> None:
        code = backticks_as_q(code).strip()
        self.code, self._tree = code, ast.parse(code, mode="eval")
        self._index, self._engine = frame.index, engine
        labels = column_names(frame)
        # Python reads a name such as µg in its normal form.
        spelt = {unicodedata.normalize("NFKC", n): n for n in labels if isinstance(n, str)}
        spelt |= {label: label for label in labels}

        nodes: list[Any] = list(ast.walk(self._tree))
        names = [node.id for node in nodes if isinstance(node, ast.Name)]
        self.outside = {n: caller[n] for n in names if n not in spelt and n in caller}
        for quoted in (node.args[0] for node in nodes if _is_call(node, "Q") and node.args):
            names.append(eval(ast.unparse(quoted), dict(self.outside)))
        self.outside |= {n: caller[n] for n in names if n not in spelt and n in caller}
        self.columns: Columns = {
            name: _widened(column_or_values(frame, spelt[name], str(name)))
            for name in names
            if name in spelt
        }
        #: The columns of text that were read as numbers.
        self.read_as_numbers: list[Any] = []

    @property
    def compares(self) -> bool:
        return any(isinstance(node, ast.Compare) for node in ast.walk(self._tree))

    def value(self, complete: Mask) -> Any:
        """For the engine: floats, booleans or levels, by position."""
        try:
            value = self._value_on(None)
            if complete.all() or not complete.any() or not self.missing(value).all():
                return value
        except _REFUSALS:
            if complete.all() or not complete.any():
                raise
        # center() and bs() spread one missing value to every row, and np.where() refuses pd.NA.
        return self._value_on(complete)

    def missing(self, value: Any) -> Mask:
        parts = _parts_of(value, self._engine)
        gaps = [np.asarray(pd.isna(part)).reshape(len(part), -1).any(axis=1) for part in parts]
        return np.asarray(np.any(gaps, axis=0))

    def _value_on(self, rows: Mask | None) -> Any:
        try:
            value = self._run(self.columns, rows)
        except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
            if isinstance(error, InputError):
                raise
            # Arrow's booleans have no arithmetic.
            portable = {name: _without_arrow(column) for name, column in self.columns.items()}
            if (value := self._tried(portable, rows)) is not None:
                return value
            # As for np.log of text, of decimals or of durations.
            numbers = self._numbers()
            hides_gaps = self.compares and rows is None and any(c.hasnans for c in numbers.values())
            if hides_gaps or (value := self._tried(portable | numbers, rows)) is None:
                raise
            return self._noting_text(value, numbers)
        if _is_text(value):
            return self._text_or_numbers(value, rows)
        return self._without_overflow(value, rows) if _PRODUCT.search(self.code) else value

    def _text_or_numbers(self, text: Column, rows: Mask | None) -> Any:
        """Numbers kept as text are read as numbers, unless the code works on them as text."""
        is_arithmetic = _is_arithmetic(self._tree.body)
        numbers = self._numbers(strict=is_arithmetic)
        value = self._tried(numbers, rows)
        if not _is_numeric(value):
            return text
        as_read = pd.to_numeric(text.astype(object), errors="coerce")
        if is_arithmetic or np.allclose(value, as_read, rtol=1e-12, atol=0, equal_nan=True):
            return self._noting_text(value, numbers)
        return text

    def _without_overflow(self, value: Any, rows: Mask | None) -> Any:
        """Products of integers, and of short floats, overflow without a word."""
        if type(value) not in (pd.Series, np.ndarray):
            return value
        kinds = "" if _DIGITS.search(self.code) else "iu"
        known = np.all([column.notna() for column in self.columns.values()], axis=0)
        if _is_numeric(value) and not np.isfinite(np.asarray(value)[known]).all():
            kinds += "f"
        wide = {
            name: column.astype(np.float64 if isinstance(column.dtype, np.dtype) else "Float64")
            for name, column in self.columns.items()
            if column.dtype.kind in kinds
        }
        other = self._tried(wide, rows)
        try:
            first, second = np.asarray(value, np.float64), np.asarray(other, np.float64)
            is_same = other is None or np.allclose(first, second, 1e-4, 0, equal_nan=True)
        except (TypeError, ValueError):
            return value
        return value if is_same else other

    def _numbers(self, strict: bool = True) -> Columns:
        """The columns that hold numbers in another form than float64, as float64."""
        numbers = {}
        for name, column in self.columns.items():
            try:
                if column.dtype != np.float64 and not self._meets_text(name, column):
                    numbers[name] = _as_numbers(column)
            except InputError as error:
                if strict and not isinstance(error, NotNumericError):
                    raise _mixed_column(error) from None
        return numbers

    def _meets_text(self, name: Any, column: Column) -> bool:
        """Whether the code compares this text column with text, or passes text to its methods."""
        for node in ast.walk(self._tree) if column.dtype.kind in "OUS" else ():
            if isinstance(node, ast.Compare):
                parts = [node.left, *node.comparators]
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                parts = [node.func.value, *node.args]
            else:
                continue
            others = [part for part in parts if ast.unparse(part) not in (name, f"Q({name!r})")]
            texts = (re.search("['\"]", ast.unparse(p)) and not _is_call(p, "Q") for p in others)
            if len(others) < len(parts) and any(texts):
                return True
        return False

    def _noting_text(self, value: Any, numbers: Columns) -> Any:
        own = (self.columns[name] for name in numbers)
        self.read_as_numbers = [c.name for c in own if pd.api.types.infer_dtype(c) == "string"]
        return value

    def _tried(self, replacements: Columns, rows: Mask | None) -> Any:
        try:
            return self._run(self.columns | replacements, rows) if replacements else None
        except _REFUSALS:
            return None

    def _run(self, columns: Columns, rows: Mask | None) -> Any:
        index = self._index
        outside = {name: _by_position(item, index) for name, item in self.outside.items()}
        if rows is not None:
            columns = {name: column[rows] for name, column in columns.items()}
            outside = {name: _on_rows(item, index, rows) for name, item in outside.items()}
            index = index[rows]
        shuffled = {n: item for n, item in outside.items() if _is_shuffled(item, index)}
        value = self._evaluated(outside | columns)
        if shuffled and not _BY_POSITION.search(self.code) and not self._is_labelled(value):
            # The code lost the labels, so it must start from the frame's order.
            ordered = {name: item.reindex(index) for name, item in shuffled.items()}
            value = self._evaluated(outside | ordered | columns)

        def placed(convert: Callable[[Column], Column]) -> Callable[[Any], Any]:
            return lambda part: self._placed(part, index, rows, convert)

        return self._engine.converted(value, placed(self._plain), placed(_levels))

    def _evaluated(self, names: dict[Any, Any]) -> Any:
        def quoted(name: Any) -> Any:
            if name not in names:
                raise UnknownNameError(name)
            return names[name]

        # The copies keep code such as x.fillna(0, inplace=True) from the user's frame.
        names = {n: item.copy() if n in self.columns else item for n, item in names.items()}
        scope = {**MODULES, **self._engine.functions, "Q": quoted, **names}
        with np.errstate(all="ignore"):
            value = eval(compile(self._tree, "<formula>", "eval"), scope)
        if callable(value) and not hasattr(value, "__len__") and not hasattr(value, "__wrapped__"):
            self._refuse_function()
        return value

    def _refuse_function(self) -> None:
        """A misspelt column, such as `id` or `scale`, can be the name of a function."""
        name = self.code.removeprefix("Q('").removesuffix("')")
        if name in self._engine.functions or hasattr(builtins, name) or name in self.outside:
            raise UnknownNameError(name)

    def _is_labelled(self, value: Any) -> bool:
        return all(map(has_labels, _parts_of(value, self._engine)))

    def _placed(
        self, part: Any, index: "pd.Index[Any]", rows: Mask | None, convert: Callable[[Any], Any]
    ) -> Any:
        """One column or a matrix, in the frame's order, with a gap in each row not in `rows`."""
        if not np.ndim(part):
            raise InputError(f"The term {self.code} gives one value, not one for each row.")
        part = _in_order(part, index, f"the term {self.code}")
        if part.ndim == 2 and part.shape[1] == 1 and not pd.api.types.is_numeric_dtype(part[0]):
            part = part[0]
        part = part.astype(np.float64) if part.ndim == 2 else convert(part)
        if rows is not None:
            is_boolean = part.ndim == 1 and part.dtype.kind == "b"
            part = part.astype("boolean") if is_boolean else part
            part = part.set_axis(np.flatnonzero(rows)).reindex(range(len(rows)))
            part = convert(part) if is_boolean else part
        return part.to_numpy() if part.ndim == 2 else part

    def _plain(self, values: Column) -> Column:
        if isinstance(values.dtype, pd.SparseDtype):
            values = pd.Series(np.asarray(values))
        if is_category(values.dtype):
            return _levels(values)
        content = pd.api.types.infer_dtype(values) if values.dtype.kind in "OUS" else ""
        if values.dtype.kind == "b" and not values.hasnans:
            return values.astype(bool)
        if values.dtype.kind == "b" and not self._engine.booleans_are_levels:
            return _as_numbers(values.astype("Float64"))
        if values.dtype.kind == "b" or content == "boolean":
            codes = values.astype("boolean").astype("Int8").fillna(-1).to_numpy(np.int8)
            both = pd.CategoricalDtype([False, True])
            return pd.Series(pd.Categorical.from_codes(codes, dtype=both))
        if values.dtype.kind == "c":
            raise InputError(f"The term {self.code} is complex. Take its real or imaginary part.")
        try:
            return _levels(values) if content == "string" else _as_numbers(values)
        except NotNumericError:
            return _levels(values)
        except InputError as error:
            raise _mixed_column(error) from None


def _parts_of(value: Any, engine: Engine) -> list[Any]:
    """The arrays in a factor's value, without the engine's marks."""
    parts = []

    def kept(part: Any) -> Any:
        parts.append(part)
        return part

    engine.converted(value, kept, kept)
    return parts


def _mixed_column(error: InputError) -> InputError:
    return InputError(f"{error} If they are the levels of a factor, put the column in C().")


def _is_call(node: Any, name: str) -> Any:
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == name


def _is_arithmetic(node: Any) -> bool:
    if _is_call(node, "I"):
        return all(map(_is_arithmetic, node.args))
    if isinstance(node, ast.Constant):
        return not isinstance(node.value, str)
    children = ast.iter_child_nodes(node)
    return bool(_is_call(node, "Q")) or (
        isinstance(node, _ARITHMETIC) and all(map(_is_arithmetic, children))
    )


def _is_numeric(value: Any) -> bool:
    return type(value) in (pd.Series, np.ndarray) and value.dtype == np.float64


def _is_text(value: Any) -> bool:
    """Outside C(), whose result is not a plain Series."""
    return type(value) is pd.Series and value.attrs.get("text", False)


def _as_numbers(column: Column) -> Column:
    what = "A term of the formula" if column.name is None else f"Column {column.name!r}"
    return pd.Series(as_floats(column, what), column.index, name=column.name)


def _without_arrow(column: Column) -> Column:
    if not isinstance(column.array, pd.arrays.ArrowExtensionArray):
        return column
    masked: dict[str, Any] = {"b": "boolean", "f": "Float64", "O": object, "U": object}
    dtype = masked.get(column.dtype.kind, column.dtype)
    holds_na = (
        getattr(column.dtype, "na_value", 0) is pd.NA
        and pd.api.types.infer_dtype(column) == "string"
    )
    return column.astype("string[python]" if holds_na else dtype)


def _widened(column: Column) -> Column:
    """The same integers in 64 bits with a sign, so that sums and differences cannot wrap."""
    dtype = column.dtype
    if dtype.kind not in "iu" or (dtype.kind == "u" and (column.dropna() >= 2**63).any()):
        return column
    is_numpy = isinstance(dtype, np.dtype | pd.SparseDtype) and not column.hasnans
    return column.astype(np.int64) if is_numpy else column.astype("Int64")


def _levels(values: Column) -> Column:
    """As a categorical, the one form whose missing values both engines know."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if is_category(values.dtype):
        return pd.Series(_levels(values.astype(object)).array)
    is_text = pd.api.types.infer_dtype(values) == "string"
    present = values.notna().to_numpy()
    try:
        found, levels = pd.factorize(values[present], sort=True)
    except (TypeError, NotImplementedError):
        found, levels = pd.factorize(values[present])
    codes = np.full(len(values), -1)
    codes[present] = found
    categories = pd.Index(levels.tolist(), dtype=object, tupleize_cols=False)
    factor = pd.Series(pd.Categorical.from_codes(codes, categories))
    factor.attrs["text"] = is_text
    return factor


def _by_position(item: Any, index: "pd.Index[Any]") -> Any:
    """Labels that repeat cannot align anything, so a default index then stands for positions."""
    is_default = has_labels(item) and item.index.equals(pd.RangeIndex(len(index)))
    return item.set_axis(index) if is_default and not index.is_unique else item


def _is_shuffled(item: Any, index: "pd.Index[Any]") -> bool:
    return (
        has_labels(item)
        and len(item) == len(index)
        and not item.index.equals(index)
        and item.index.is_unique
        and item.index.nlevels == index.nlevels
        and bool(index.isin(item.index).all())
    )


def _on_rows(item: Any, index: "pd.Index[Any]", rows: Mask) -> Any:
    """An outside array loses the same rows as the columns."""
    if has_labels(item):
        return item[rows] if item.index.equals(index) else item
    return item[rows] if isinstance(item, np.ndarray) and item.shape[:1] == rows.shape else item


def _in_order(part: Any, index: "pd.Index[Any]", what: str) -> Any:
    """A Series or DataFrame, with positions for its labels."""
    part = _by_position(part, index)
    labels = part.index if has_labels(part) else None
    if labels is None:
        part = pd.Series(part) if np.ndim(part) == 1 else pd.DataFrame(part)
    elif len(labels) > len(index) and labels.is_unique and labels.nlevels == index.nlevels:
        # Arithmetic with a longer Series gives the labels of both.
        inside = labels.isin(index)
        if inside.sum() == len(index) and part[inside].notna().to_numpy().any():
            part, labels = part[inside], labels[inside]
    part = part.iloc[alignment(labels, len(part), index, what, "the frame")].reset_index(drop=True)
    part.attrs = {}
    return part.set_axis(range(part.shape[1]), axis=1) if part.ndim == 2 else part
