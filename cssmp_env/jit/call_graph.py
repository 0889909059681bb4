"""Finds what goes into a compiled function: the functions it calls and the constants it reads."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from enum import Enum, EnumType
from numbers import Number
from types import CodeType, FunctionType, ModuleType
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


def code_fingerprint(function: Any) -> str:
    """Return a digest of all that is compiled into the function.

    It is taken from the code that is loaded, since a file may have been edited after its import.
    """
    implementations = [IMPLEMENTATIONS[one] for one in (function, *callees(function))]
    descriptions = [_describe_implementation(one) for one in implementations]
    return hashlib.sha256(ascii(descriptions).encode()).hexdigest()


def snapshot(function: Any) -> tuple[Any, ...]:
    """Return what compares equal until a reload changes the function, or what it names."""
    implementation = IMPLEMENTATIONS[function]
    named = [value for _, value in _globals_used_by(implementation.function)]
    called = [value for value in named if isinstance(value, FunctionType)]
    return _describe_implementation(implementation), called


def _describe_implementation(implementation: Implementation) -> str:
    function, *options = implementation
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = (function.__code__, function.__defaults__, enclosed, list(_globals_used_by(function)))
    return _describe((function, options, parts))


def _globals_used_by(function: Any) -> Iterator[tuple[str, Any]]:
    """Yield the globals that it names, and the attributes that it names of our own modules."""
    names = _names_in(function.__code__)
    namespaces = [function.__globals__]
    for namespace in namespaces:  # which grows, so that `package.module.NAME` is found
        for name in names:
            if name not in namespace:
                continue
            value = namespace[name]
            yield name, value
            is_own_module = isinstance(value, ModuleType) and not _is_library(value)
            if is_own_module and not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))


def _names_in(code: CodeType) -> list[str]:
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names_in(constant)
    return names


def _is_library(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    return package in sys.stdlib_module_names or package in ("numpy", "numba")


def _describe(value: Any) -> str:
    """Describe a constant in the same way in every process, and so without its address."""
    if value is None or isinstance(value, (Number, str, bytes, Enum, np.generic, np.dtype)):
        return ascii(value)
    if isinstance(value, (tuple, list)):
        return f"({', '.join(map(_describe, value))}) {getattr(value, '_fields', '')}"
    if isinstance(value, frozenset):
        return ascii(sorted(map(_describe, value)))
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    if isinstance(value, CodeType):
        return _describe((value.co_code, value.co_consts, value.co_names, value.co_varnames))
    if isinstance(value, EnumType):
        return _describe(list(value))
    if isinstance(value, ModuleType):
        return value.__name__
    # A function, or a class such as a named tuple.
    traits = [getattr(value, name, None) for name in ("__module__", "__name__", "_fields")]
    return _describe([*traits, list(getattr(value, "_field_defaults", {}).items())])
