"""The stand-in offers nothing that real CuPy and pynvml do not."""

import inspect
import sys

import pytest

from tests.simulator import standin
from tests.simulator.standin import real

MEMBERS = {
    f"{module_name}.{name}": (value, getattr(module.__original__, name))
    for module_name, module in standin.modules().items()
    for name, value in vars(module).items()
    if not name.startswith("_") and callable(value) and hasattr(module, "__original__")
}
# Real CuPy takes these through *args and **kwargs.
UNSTATED = {"shared_mem", "stream", "shape", "dtype", "memptr", "strides", "order", "arg1", "copy"}


def mismatch(ours, theirs, *, is_method=False):
    """Return the parameters that we accept and the real function does not, or not in that place."""
    stated = real.signature(theirs)
    if stated is None:
        return []
    accepted = [name for name in stated.parameters if name != "self"]
    is_open = any(p.kind == p.VAR_KEYWORD for p in stated.parameters.values())
    parameters = list(inspect.signature(ours).parameters.values())[is_method:]
    return [
        parameter.name
        for position, parameter in enumerate(parameters)
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and not (is_open and parameter.name in UNSTATED)
        and parameter.name
        not in (accepted if parameter.kind == parameter.KEYWORD_ONLY else accepted[position:][:1])
    ]


def test_signatures_match():
    found = {
        name: mismatch(ours, theirs)
        for name, (ours, theirs) in MEMBERS.items()
        if ours is not theirs
    }
    assert len(found) > 40
    assert {name: wrong for name, wrong in found.items() if wrong} == {}


@pytest.mark.parametrize("name", [n for n, (ours, _) in MEMBERS.items() if inspect.isclass(ours)])
def test_classes_match(name):
    ours, theirs = MEMBERS[name]
    for member in dir(ours):
        value = getattr(ours, member)
        is_function = inspect.isfunction(value)
        if member[0] != "_" and (is_function or isinstance(value, property)):
            assert hasattr(theirs, member), member
            assert not is_function or not mismatch(value, getattr(theirs, member), is_method=True)


def test_the_comparison_can_fail():
    assert mismatch(lambda a, order=None, *, like=None: None, real.cupy.asarray) == [
        "order",
        "like",
    ]


def test_the_stand_in_leaves_no_trace():
    with standin.installed() as cupy:
        assert sys.modules["cupy"] is cupy
    assert sys.modules["cupy"] is real.cupy
