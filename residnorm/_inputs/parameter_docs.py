"""The Parameters sections of public docstrings share these entries.

There, a line of bare names with no description under it stands for their entries here.
"""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable[..., object])

_TEXT = """
tests : str or list of str, default "omnibus"
    "core", "omnibus", "all", or names from `available_tests`. The verdict does not depend on it.
method : {"auto", "simulated"}, default "auto"
    "auto" uses tables where the residuals cannot be told from a plain sample.
alpha : float, default 0.05
    The level of the verdict, and of any checks, bands and outlier test.
n_resamples : int, optional
    Simulated draws. By default up to 9,999; a verdict takes fewer once its answer is clear, and
    a large-sample approximation from 5,000 rows. A number is always drawn in full.
rng : int, Generator or None, default 0
    Results repeat by default; None draws fresh entropy.
nan_policy : {"omit", "raise"}, default "omit"
    Whether rows with missing values are left out and counted, or refused.
resolution : float, timedelta or "auto", optional
    The unit that the response was rounded to; "auto" finds the grid, if there is one. Without
    it, the p-values of a sample of up to 30 values still allow for its ties.
progress : bool, optional
    By default a bar appears after two seconds. True shows it at once, and False never.
time : label or array_like, optional
    A column, an index level, or each row's time, for the check of serial correlation.
    By default an index level or an absorbed factor that holds times.
cluster : label or array_like, optional
    A column, an index level, or each row's cluster, for the check of correlation within them.
    By default the groups of a fit's clustered standard errors, or the units of a panel.
design : Design or array_like of shape (n, p), optional
    The values are then a response on this design, or its residuals: both give the same result.
    A matrix is used as given, with no intercept added.
columns : label or list of labels, optional
    By default, every numeric column but the group keys.
by : label, array_like, Grouper, mapping, function, or a list of them
    The group keys, as in `groupby`. On a Series, a label names an index level.
adjust : str or None, default "holm"
    How the p-values are adjusted for their number: a method of
    `statsmodels.stats.multitest.multipletests`, such as "fdr_bh", or None.
kind : str, default "qq"
    "qq", "detrended", "histogram", "kurtosis", "fitted", "spread" or "order"; see `Report.plot`.
alternative : {"two-sided", "greater", "less"}, default "two-sided"
    "greater" means heavy tails.
order : {3, 4}, default 3
    With 4, `beta2` is included. That is immediate for samples, one-way layouts and two-way
    tables, and limited to 1,000 rows otherwise.
values : array_like, DataFrame, or a list or dict of samples
    The values. Without `groups`, each column or item is a group.
groups : array_like, or a list of them, optional
    Each value's group label. Groups that are too small or constant are left out, with a note.
value[groups] : label or list of labels, optional
    With `by`, the column of values. Without it, each of these columns is a group: by default,
    every numeric one. Groups that are too small or constant are left out, with a note.
equal_var : bool, default False
    Whether the groups share one variance.
approach : {"pooled", "sarkadi", "wilk_shapiro"}, default "pooled"
    "pooled" standardizes each group and simulates the null for these group sizes; it gives up
    no values and does not depend on row order. "sarkadi" tests the output of `sarkadi`.
    "wilk_shapiro" combines the groups' own Shapiro–Wilk p-values, whatever `equal_var` and
    `tests` are.
shuffle : bool, default True
    Choose the values given up at random; otherwise they are each group's last.
family : {"lognormal3", "johnson_sb", "box_cox"}, default "lognormal3"
    The lognormal takes either direction of skew. Box–Cox needs positive values, and searches the
    powers that `box_cox` does.
shift : float, optional
    Added to the response first. By default 0 if all values are positive; otherwise one is
    chosen, and a note says so.
tests[fixed] : str or list of str, optional
    Checked, but not used: the verdict's tests are fixed.
alpha[unused] : float, default 0.05
    Checked, but not used: the table holds p-values only.
resolution[groups] : float, timedelta, "auto" or None, default "auto"
    The unit that the values were rounded to. Ties upset small groups, so values on a grid are
    by default taken to be rounded, and spread at random within their cells; the result then
    depends on `rng`. Pass None for counts and scores that are discrete in truth.
n_resamples[max_w] : int, optional
    Simulated fits. By default 9,999 up to n = 50, falling to 999 past n = 250.
resolution[max_w] : float, timedelta or "auto", optional
    The unit that the response was rounded to. The simulated samples are rounded to it too.
design[max_w] : Design or array_like of shape (n, p), optional
    The regressors of a response. If they hold no intercept, one is added.
design[box_cox] : Design or array_like of shape (n, p), optional
    The regressors of a response. A matrix is used as given, with no intercept added.
design[columns] : Design or array_like of shape (n, p), optional
    Each column is then a response on this design, and each group is fitted on its own rows of
    it. A matrix is used as given, with no intercept added.
columns[groupby] : label or list of labels, optional
    By default the selected columns, or else every numeric one but the keys.
value[groupby] : label, optional
    The column, unless just one is selected.
columns[dask] : label or list of labels, optional
    By default, every numeric column but the keys. Numbers kept as text must be named.
by[dask] : label or list of labels
    Required: the columns, or the index, that hold the group keys.
ax[panels] : Axes or array_like of Axes, optional
    One for each panel. By default, a new figure.
"""

#: A tag in brackets tells apart the meanings of one name, and is not shown.
_ENTRIES = {
    name + tag: name + rest
    for name, tag, rest in re.findall(r"^(\w+)(\[\w+\])?( : .*(?:\n +.*)+)", _TEXT, re.MULTILINE)
}
_SECTION = re.compile(r"^Parameters\n-+\n.*?(?=\n\n|\Z)", re.MULTILINE | re.DOTALL)
_BARE_NAMES = re.compile(r"^[\w\[\]]+(, [\w\[\]]+)*$(?!\n[ -])", re.MULTILINE)


def shared_parameters(function: _Function) -> _Function:
    """Fill in the entries that the function's docstring only names."""

    def entries(names: re.Match[str]) -> str:
        return "\n".join(_ENTRIES[name] for name in names[0].split(", "))

    if function.__doc__:  # python -OO drops them
        text = inspect.cleandoc(function.__doc__)
        function.__doc__ = _SECTION.sub(lambda section: _BARE_NAMES.sub(entries, section[0]), text)
    return function
