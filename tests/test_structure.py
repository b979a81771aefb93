"""No layer forgets a check or a kind of fit."""

import pickle

import pytest

from residnorm._advice.remedies.candidates.proposal import FINDERS
from residnorm._diagnosis.search import MODULES
from residnorm._fit.checks import CHECKS, SEARCHED
from residnorm._fit.kinds import KINDS
from residnorm._report.check_words import WORDS
from residnorm._report.plots.overview import PANELS


@pytest.mark.parametrize("records", [WORDS, PANELS], ids=["words", "plots"])
def test_each_check_has_its_record(records):
    assert set(records) == set(CHECKS)


def test_each_check_has_remedies():
    assert {check for finders in FINDERS.values() for check in finders} == set(CHECKS)


def test_each_searched_check_is_in_the_search():
    assert set(MODULES) == set(SEARCHED)


def test_each_kind_has_remedies():
    assert set(FINDERS) == set(KINDS)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_a_saved_kind_is_the_same_kind(kind):
    assert pickle.loads(pickle.dumps(kind)) is kind
