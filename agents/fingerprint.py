"""A digest of a Python object's data and code, so that stored results are never taken for those of a changed agent."""

import dis
import hashlib
import os
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_LIBRARY_FOLDERS = (
    *{sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")},
    os.path.join(sys.base_prefix, "lib"),
)
_BOOKKEEPING = (
    "__dict__",
    "__weakref__",
    "__module__",
    "__doc__",
    "__slotnames__",
    "__firstlineno__",
    "_abc_impl",
)


def is_users_module(name: str) -> bool:
    """Whether the module is a script, a notebook or a file that is not installed."""
    if name.partition(".")[0] in ("cssmp_env", "cssmp_agents"):
        return False
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    if name not in sys.modules or name == "__main__":
        return True
    return isinstance(file, str) and not (file.startswith(_LIBRARY_FOLDERS) or "-packages" in file)


def fingerprint(value: Any) -> str:
    """Covers attributes, and the user's own classes and functions with the globals that they name. Library code counts
    by name only."""
    digest, seen, pending = hashlib.sha256(), dict[int, tuple[int, Any]](), [value]
    while pending:
        part = pending.pop()
        if part is None or isinstance(part, (bool, int, float, complex, str, np.generic)):
            digest.update(ascii(part).encode() + b",")
        elif isinstance(part, bytes):
            digest.update(part)
        elif id(part) in seen:
            digest.update(b"again %d," % seen[id(part)][0])
        else:
            seen[id(part)] = len(seen), part  # kept alive, so that its id is not used again
            parts = list(_parts(part))
            pending += [*reversed(parts), len(parts)]
    return digest.hexdigest()[:16]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, types.ModuleType):
        yield value.__name__
    elif isinstance(value, (type, types.FunctionType)):
        yield value.__qualname__
        if is_users_module(value.__module__ or ""):
            yield from _class_parts(value) if isinstance(value, type) else _function_parts(value)
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, *value.co_consts, *value.co_names)
    elif isinstance(value, np.ndarray):
        yield from (
            *value.shape,
            value.dtype.str,
            value.tolist() if value.dtype.hasobject else value.tobytes(),
        )
    elif type(value).__module__.startswith("torch") and hasattr(value, "detach"):
        yield value.detach().cpu().double().numpy()
    elif isinstance(value, (set, frozenset)):
        yield from sorted(map(fingerprint, value))
    elif isinstance(value, (list, tuple)):
        yield from value
    elif isinstance(value, dict):
        yield from (part for pair in value.items() for part in pair)
    elif isinstance(value, (staticmethod, classmethod, types.MethodType)):
        yield from (value.__func__, getattr(value, "__self__", None))
    elif isinstance(value, property):
        yield value.fget
    else:
        yield type(value)
        try:
            _, *state = value.__reduce_ex__(4)
            yield from (list(part) if isinstance(part, Iterator) else part for part in state)
        except Exception:  # an open file, say
            yield getattr(value, "__dict__", None)


def _class_parts(kind: type) -> Iterator[Any]:
    yield from kind.__bases__
    yield {name: member for name, member in vars(kind).items() if name not in _BOOKKEEPING}


def _function_parts(function: Any) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            yield None
    yield from (function.__globals__.get(name) for name in _global_names(function.__code__))


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _global_names(inner)
