"""A fingerprint of the code behind a result, so that nothing cached or skipped outlives it.

It starts at the modules that define some classes or functions and follows their imports. Comments,
docstrings and layout do not count, and an installed library counts by its version.
"""

import ast
import inspect
import sys
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from spadapt.datasets.provenance import fingerprint

_THIS_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class _Source:
    """A module's code, and its imports as (module, name taken from it or None)."""

    digest: str
    imports: frozenset[tuple[str, str | None]]
    is_lazy: bool


# A file is read once for each time that it is loaded, as an edit does not reach a running process.
_read: dict[str, tuple[object, _Source | None]] = {}


def code_fingerprint(*definitions: Any) -> str:
    """A hash of these classes and functions, their base classes, and all that they import."""
    roots = [base for each in definitions for base in getattr(each, "__mro__", [each])]
    pending = [root.__module__ for root in roots]
    followed = {"spadapt", *(_top(each.__module__) for each in definitions)}
    # A class typed at a prompt has no file to compare, so only this process may reuse its results.
    found = {
        f"{each.__module__}:{each.__qualname__}": ""
        if _source(each.__module__)
        else f"{_THIS_PROCESS}-{id(each)}"
        for each in definitions
    }
    while pending:
        name = pending.pop()
        if name in found or _top(name) in sys.stdlib_module_names:
            continue
        if _top(name) not in followed and _is_installed(_top(name)):
            found[_top(name)] = _version(_top(name))
        elif source := _source(name):
            found[name] = source.digest
            pending += filter(None, [name.rpartition(".")[0]])
            for module, taken in source.imports:
                pending.append(module)
                if taken and (_top(module) in followed or not _is_installed(_top(module))):
                    pending.append(_home(module, taken))
    return fingerprint(found)[:16]


def _top(name: str) -> str:
    return name.partition(".")[0]


def _file(name: str) -> Path | None:
    """Where a module is, without running it."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        try:
            spec = find_spec(name)
        except ImportError:
            return None
        origin = spec.origin if spec else None
    return Path(origin) if origin and Path(origin).is_file() else None


@cache
def _is_installed(package: str) -> bool:
    """Whether it is the standard library or an installer's copy, which nobody edits."""
    if package in sys.stdlib_module_names:
        return True
    file = _file(package)
    return file is not None and bool({"site-packages", "dist-packages"} & set(file.parts))


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return str(getattr(import_module(package), "__version__", ""))


def _home(module: str, name: str) -> str:
    """The module that `from module import name` takes its code from."""
    file, source = _file(module), _source(module)
    if (file is None or file.name == "__init__.py") and _file(f"{module}.{name}"):
        return f"{module}.{name}"
    if source and source.is_lazy:
        home = inspect.getmodule(getattr(import_module(module), name, None))
        return home.__name__ if home else module
    return module


def _source(name: str) -> _Source | None:
    loaded = getattr(sys.modules.get(name), "__spec__", None)
    if name not in _read or _read[name][0] is not loaded:
        file = _file(name)
        _read[name] = loaded, _parse(name, file) if file else None
    return _read[name][1]


def _parse(name: str, file: Path) -> _Source:
    if file.suffix != ".py":
        return _Source(fingerprint(file.read_bytes().hex()), frozenset(), is_lazy=False)
    tree = ast.parse(file.read_bytes(), str(file))
    package = name if file.name == "__init__.py" else name.rpartition(".")[0]
    imports = frozenset(_imports(list(_running_nodes(tree)), package))
    is_lazy = any(getattr(node, "name", None) == "__getattr__" for node in tree.body)
    return _Source(fingerprint(ast.unparse(tree)), imports, is_lazy)


def _running_nodes(tree: ast.Module) -> Iterator[ast.AST]:
    """Every node, after dropping from the tree its docstrings and what only type checkers see."""
    pending: list[ast.AST] = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
            node.body = []
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node, clean=False) is not None :]
        pending += ast.iter_child_nodes(node)
        yield node


def _imports(nodes: list[ast.AST], package: str) -> Iterator[tuple[str, str | None]]:
    bound = {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            for alias in node.names:
                bound[alias.asname or _top(alias.name)] = (
                    alias.name if alias.asname else _top(alias.name)
                )
                yield alias.name, None
    for node in nodes:
        if isinstance(node, ast.Attribute) and (used := getattr(node.value, "id", "")) in bound:
            yield bound[used], node.attr
