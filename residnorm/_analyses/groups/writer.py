"""This writer repeats a call of `multisample`, on another scale or with another option."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.code import (
    call,
    given_ordering,
    literal,
    or_words,
    test_options,
    transformed,
)
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import Line, Writer
from residnorm._inputs.frames import is_label
from residnorm._inputs.groups import GroupKeys, read_groups
from residnorm._inputs.options import Settings


@or_words
def groups_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    yield GroupsWriter(fit, settings)


class GroupsWriter(Writer):
    """This writes a call of `multisample`.

    Its lines take what they can from the frame `df`, and the rest from `y` and `groups`.
    """

    changes = ("response", "keywords", "resolution")

    def __init__(self, fit: Fit, settings: Settings) -> None:
        assert fit.groups is not None
        given, sampled = fit.origin.arguments, fit.groups.sampled
        super().__init__(fit, settings, given)
        frame, y = given.get("df"), given["y"]
        self._options = {name: _code(frame, key, name) for name, key in given_ordering(fit).items()}
        if fit.groups.equal_var:
            self._options["equal_var"] = "True"
        if fit.groups.approach != "pooled":
            self._options["approach"] = literal(fit.groups.approach)

        #: The code for the values, and what comes before and after it in the call.
        self._values, self._around = _numbers(_code(frame, y, "y"), [y]), ("", "")
        if "groups" in given:
            self._around = "", f", {_keys(frame, given['groups'])}"
        elif isinstance(y, pd.DataFrame):
            assert sampled.factor.levels is not None
            whole, chosen = y if frame is None else frame, sampled.factor.levels.tolist()
            code = "y" if frame is None else "df"
            code += "" if len(chosen) == whole.shape[1] else f"[{literal(chosen)}]"
            self._values = _numbers(code, [y[label] for label in chosen])
        elif isinstance(y, Mapping):
            self._values = _numbers("sample", list(y.values()))
            self._around = "{key: ", " for key, sample in y.items()}"
        else:
            self._values, self._around = _numbers("sample", y), ("[", " for sample in y]")

    def line(self, recipe: Recipe) -> Line:
        options = self._options | dict(recipe.keywords) | test_options(self.settings, recipe)
        if self.settings.resolution is None and not recipe.resolution:
            options["resolution"] = "None"
        elif options.get("resolution") == literal("auto"):
            del options["resolution"]
        before, after = self._around
        values = before + transformed(recipe, self._values) + after
        is_unchanged = before and not recipe.response
        return Line(call("residnorm.multisample", "y" if is_unchanged else values, **options))


def _code(frame: pd.DataFrame | None, given: Any, name: str) -> str:
    """A column of the frame by its label, a label as itself, and other values by this name."""
    if not pd.api.types.is_list_like(given):
        return literal(given)
    is_column = frame is not None and isinstance(given, pd.Series) and is_label(frame, given.name)
    if frame is not None and is_column and given.equals(frame[given.name]):
        return f"df[{literal(given.name)}]"
    return name


def _keys(frame: pd.DataFrame | None, groups: Any) -> str:
    """Columns of the frame, if the groups are just their values; and else `groups`."""
    if frame is None or not isinstance(groups, GroupKeys):
        return "groups"
    labels = groups.keys.columns.tolist()
    are_columns = {*labels} == {*groups.columns} and all(is_label(frame, k) for k in labels)
    # A column can also be binned, as by a Grouper.
    if not are_columns or len(read_groups(frame, labels).keys) != len(groups.keys):
        return "groups"
    return f"df[{literal(labels if labels[1:] else labels[0])}]"


def _numbers(code: str, samples: list[Any]) -> str:
    """Code on which NumPy's arithmetic works, though the samples be lists or text."""
    kinds = [getattr(sample, "dtype", None) for sample in samples]
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds):
        return code
    if all(isinstance(sample, pd.Series) for sample in samples):
        return f"{code}.astype(float)"
    return f"np.asarray({code}, float)"
