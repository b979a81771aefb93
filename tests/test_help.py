"""help() is enough: it names and explains every keyword, and shows an example."""

import inspect
import re
import sys
import typing

import pytest
from public import CALLABLES, PUBLIC, keywords, parameters

WITH_ARGUMENTS = [name for name, function in CALLABLES.items() if parameters(function)]


def sections(function):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_every_keyword_has_one_entry_with_a_type_and_a_description(name):
    documented = []
    for entry in re.split(r"\n(?=\S)", sections(CALLABLES[name])["Parameters"].strip()):
        match = re.fullmatch(r"(\w+(?:, \w+)*) : \S.*(\n    \S.*)+", entry)
        assert match, entry
        documented += match[1].split(", ")
    assert sorted(documented) == sorted(keywords(CALLABLES[name]))


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_a_stated_default_is_the_signature_s(name):
    text = sections(CALLABLES[name])["Parameters"]
    for parameter in parameters(CALLABLES[name]):
        if parameter.default not in (parameter.empty, None):
            stated = re.search(rf"^{parameter.name} : .*, default (.*)", text, re.MULTILINE)
            assert stated, parameter.name
            assert eval(stated[1]) == parameter.default


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_see_also_leads_somewhere_and_the_example_makes_the_call(name):
    found, (owner, _, own) = sections(CALLABLES[name]), name.rpartition(".")
    assert re.search(rf"^>>> .*\b{own}\(", found["Examples"], re.MULTILINE)
    targets = re.findall(r"^(?:residnorm\.|pandas\.)?([\w.]+)", found["See Also"], re.MULTILINE)
    assert targets
    for target in targets:
        head, _, member = (f"{owner}.{target}" if owner else target).rpartition(".")
        assert target in CALLABLES or target in PUBLIC or hasattr(PUBLIC[head], member), target


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_inputs_have_named_types(name):
    for parameter in parameters(CALLABLES[name]):
        assert parameter.annotation is not parameter.empty
        assert not re.search(r"(^|\| |\.)Any\b", str(parameter.annotation)), parameter.name


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in CALLABLES
        if re.search(r"\.(multisample|sarkadi|anscombe_glynn|box_cox|max_w)$", name)
    ],
)
def test_a_method_offers_the_keywords_of_the_function_that_it_calls(name):
    """Only the arguments that say where the data are may differ."""
    method = name.rpartition(".")[2]
    data = {"values", "groups", "value", "by", "x", "data"} | (
        {"design"} if "Mixin" in name else set()
    )
    assert set(keywords(CALLABLES[name])) - data == set(keywords(CALLABLES[method])) - data


def test_the_modules_load_without_docstrings():
    """As under python -OO, which would compile every dependency again."""
    modules = {inspect.unwrap(f).__globals__["__name__"] for f in CALLABLES.values()}
    loaded = {}
    for name in modules:
        code = compile(inspect.getsource(sys.modules[name]), name, "exec", optimize=2)
        exec(code, loaded.setdefault(name, {"__name__": name}))
    diagnose = loaded["residnorm._analyses.diagnose"]["diagnose"]
    assert diagnose.__doc__ is None
    assert diagnose([1, 2, 4, 9], alpha=0.1).alpha == 0.1


@pytest.mark.parametrize(
    "name", [name for name in CALLABLES if not name.endswith(("plot", "sarkadi"))]
)
def test_annotations_can_be_evaluated(name):
    assert "return" in typing.get_type_hints(CALLABLES[name])
