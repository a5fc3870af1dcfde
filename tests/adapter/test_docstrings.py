import inspect
import re

import pytest

import spadapt
from spadapt import chunked, metrics, plots


def public_callables():
    for name in spadapt.__all__:
        yield name, (found := getattr(spadapt, name))
        for member, method in inspect.getmembers(found, inspect.isroutine):
            if getattr(method, "__module__", None) and method.__module__.startswith("spadapt"):
                yield f"{name}.{member}", method
    for module in (chunked, metrics, plots):
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__.startswith(module.__name__):
                yield f"{module.__name__}.{name}", function


PUBLIC = {name: each for name, each in public_callables() if not re.search(r"\._|Warning", name)}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_argument_is_described(name):
    text = inspect.getdoc(PUBLIC[name]) or ""
    arguments = [
        a for a in inspect.signature(PUBLIC[name]).parameters if a != "self" and a[0] != "_"
    ]
    described = r"`{0}[`=]|^\s+(\w+, )*{0}(, \w+)*:"
    assert not [a for a in arguments if not re.search(described.format(a), text, re.M)]
