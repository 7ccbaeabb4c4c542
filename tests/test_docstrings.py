"""The public docstrings, from which the API reference is built, are complete."""

import inspect
import re

import pytest

import netdesign as nd


def public_callables(name):
    thing = getattr(nd, name)
    if not inspect.isclass(thing):
        return [thing]
    return [
        member
        for key, member in inspect.getmembers(thing, inspect.isroutine)
        if not key.startswith("_")
        and (getattr(member, "__module__", "") or "").startswith("netdesign")
    ]


def unlisted(function):
    entries = re.findall(r"(?m)^([*\w]+(?:, [*\w]+)*)(?: :.*)?$", inspect.getdoc(function) or "")
    listed = {word.strip("* ") for entry in entries for word in entry.split(",")}
    return set(inspect.signature(function).parameters) - listed - {"self", "cls"}


def test_every_public_method_lists_its_parameters():
    functions = [each for name in nd.__all__ for each in public_callables(name)]
    assert nd.Planner.optimize in functions
    assert not {each.__qualname__: gaps for each in functions if (gaps := unlisted(each))}


@pytest.mark.parametrize(
    "name", ["Stations", "SpatialModel", "Field", "Planner", "Plan", "Results"]
)
def test_the_main_classes_have_an_example(name):
    assert ">>> " in getattr(nd, name).__doc__
