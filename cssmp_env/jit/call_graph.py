"""Finds what goes into a compiled function: the functions it calls and the constants it reads."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np


class Implementation(NamedTuple):
    """What compiled code runs when it calls a decorated function."""

    function: Any
    is_simd: bool = False
    may_reorder_sums: bool = False
    passes_none_on: bool = False


IMPLEMENTATIONS: dict[Callable[..., Any], Implementation] = {}


def callees(function: Any) -> list[Callable[..., Any]]:
    """Return the decorated functions that a function calls, directly or through others."""
    found: list[Callable[..., Any]] = []
    pending = [function]
    while pending:
        for _, value in _globals_used_by(pending.pop()):
            if isinstance(value, FunctionType) and value in IMPLEMENTATIONS and value not in found:
                found.append(value)
                pending.append(IMPLEMENTATIONS[value].function)
    return found


def source_fingerprint(function: Any) -> str:
    """Return a digest that changes with anything that is compiled into the function.

    That is the files of the function and its callees, the constants that they read from any file,
    and this folder. An edit elsewhere leaves it as it is.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        digest.update(_file_digest(str(path)))
    functions = [function, *(IMPLEMENTATIONS[callee].function for callee in callees(function))]
    for one in functions:
        digest.update(_file_digest(one.__code__.co_filename))
        digest.update(one.__code__.co_code)  # in case the file was edited after its import
        digest.update(ascii(one.__code__.co_names).encode())
        for name, value in _globals_used_by(one):
            digest.update(f"{name}={_describe(value)}".encode())
    return digest.hexdigest()


def _globals_used_by(function: Any) -> Iterator[tuple[str, Any]]:
    """Yield the globals that it names, and the attributes that it names of our own modules."""
    names = function.__code__.co_names
    namespaces = [function.__globals__]
    for name in names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType) and not _is_library(value):
            namespaces.append(vars(value))
    for namespace in namespaces:
        for name in names:
            if name in namespace:
                yield name, namespace[name]


def _is_library(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    return package in sys.stdlib_module_names or package in ("numpy", "numba")


def _describe(value: Any) -> str:
    """Describe a global in the same way in every process, and so without its address."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    if isinstance(value, (int, float, str, tuple, np.generic)):
        return ascii(value)
    return f"{getattr(value, '__name__', '')} {getattr(value, '_fields', '')}"


@cache
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
