"""Each name in the manual's reference has a docstring that is complete, and whose example runs."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from pkgutil import resolve_name

import pytest

import mnlqr_cli
from tests.helpers import ROOT

PAGES = sorted((ROOT / "docs/reference").glob("*.md"))
NAMES = [name for page in PAGES for name in re.findall(r"(?m)^::: (\S+)", page.read_text("utf-8"))]
# `State` is a dict, which has no docstring of ours.
OBJECTS = {name: resolve_name(name) for name in NAMES if not name.endswith(".State")}
EXPORTED = [name for name in mnlqr_cli.__all__ if name != "State"]
UNDOCUMENTED = {"self", "cls", "unknown_keywords"}


def is_described(name, docstring):
    return bool(re.search(rf"(?m)^(\w+, )*\**{name}(, \w+)*( : .*)?$|`{name}`", docstring))


def test_the_reference_has_every_exported_name():
    assert set(mnlqr_cli.__all__) <= {name.rpartition(".")[2] for name in NAMES}


@pytest.mark.parametrize("name", OBJECTS)
def test_every_parameter_and_field_is_described(name):
    described = OBJECTS[name]
    names = list(getattr(described, "_fields", ()))
    if dataclasses.is_dataclass(described):
        inherited = getattr(described.__base__, "__dataclass_fields__", {})
        names = [field.name for field in dataclasses.fields(described)]
        names = [each for each in names if each not in inherited]
    elif inspect.isfunction(described) or described is mnlqr_cli.OnlineLearner:
        names = list(inspect.signature(described).parameters)
    docstring = inspect.getdoc(described)
    assert [each for each in set(names) - UNDOCUMENTED if not is_described(each, docstring)] == []


@pytest.mark.parametrize("name", [n for n in EXPORTED if inspect.isclass(getattr(mnlqr_cli, n))])
def test_every_public_member_is_described(name):
    for key, member in vars(getattr(mnlqr_cli, name)).items():
        member = getattr(member, "__func__", member)
        is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if key.startswith("_") or not is_code:
            continue
        assert member.__doc__, key
        for parameter in inspect.signature(member).parameters if callable(member) else ():
            assert parameter in UNDOCUMENTED or is_described(parameter, inspect.getdoc(member)), key


@pytest.mark.parametrize("name", OBJECTS)
def test_the_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(OBJECTS[name]), {"__name__": "__main__"}, name, None, 0
    )
    assert example.examples or name.rpartition(".")[2] not in EXPORTED
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


def test_help_shows_the_names_of_types_and_not_their_definitions():
    assert "numpy._typing" not in str(inspect.signature(mnlqr_cli.fit))
    assert len(str(inspect.signature(mnlqr_cli.fit))) < 600


def test_make_system_has_a_keyword_for_each_key_of_a_system_file():
    from mnlqr_cli.core.systems.description import KEYS

    assert set(KEYS) <= set(inspect.signature(mnlqr_cli.make_system).parameters)
    with pytest.raises(mnlqr_cli.InputError, match="did you mean 'discount'"):
        mnlqr_cli.make_system(1, 1, discunt=0.9)
