"""A digest of a Python object's data and code.

With it, stored results are never taken for those of an agent that has changed since.
"""

import dis
import hashlib
import itertools
import os
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

DIGEST_LENGTH = 16
PICKLE_PROTOCOL = 4

OWN_PACKAGES = ("cssmp_env", "cssmp_agents", "cssmp_advisor")
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    os.path.join(sys.base_prefix, "lib"),
)
_SCALAR_TYPES = (types.NoneType, bool, int, float, complex, str, np.generic)
# What Python itself puts into a class, which does not change how it behaves.
_CLASS_BOOKKEEPING = (
    "__dict__",
    "__weakref__",
    "__module__",
    "__doc__",
    "__slotnames__",
    "__firstlineno__",
    "__annotate_func__",  # From Python 3.14, it refers to all these.
    "__annotations_cache__",
    "_abc_impl",
)


def is_users_module(name: str) -> bool:
    """Return whether the module is a script, a notebook or a file that is not installed."""
    package, _, _ = name.partition(".")
    if package in OWN_PACKAGES:
        return False
    if name == "__main__" or name not in sys.modules:
        return True
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    if not isinstance(file, str):
        return False
    is_installed = file.startswith(_LIBRARY_FOLDERS) or "-packages" in file
    return not is_installed


def fingerprint(value: object, skip_rngs: bool = False) -> str:
    """Return a digest of a value and of everything that it refers to.

    That covers attributes, and the user's own classes and functions with the globals that they
    name. A library's code counts by its name only. With `skip_rngs`, a NumPy generator counts as
    None, since Gymnasium's spaces make themselves unseeded ones.
    """
    digest = hashlib.sha256()
    visit_numbers: dict[int, int] = {}  # by id
    visited: list[object] = []  # keeps them alive, so that no id is used again
    pending = [value]  # a stack in place of recursion, which a deep object would exhaust
    while pending:
        part = pending.pop()
        if skip_rngs and isinstance(part, np.random.Generator):
            part = None
        if isinstance(part, _SCALAR_TYPES):
            digest.update(ascii(part).encode() + b",")
        elif isinstance(part, bytes):
            digest.update(part)
        elif id(part) in visit_numbers:
            digest.update(b"again %d," % visit_numbers[id(part)])
        else:
            visit_numbers[id(part)] = len(visited)
            visited.append(part)
            inner_parts = list(_parts_of(part))
            pending += reversed(inner_parts)
            pending.append(len(inner_parts))
    return digest.hexdigest()[:DIGEST_LENGTH]


def _parts_of(value: Any) -> Iterator[object]:
    """Yield what a value directly consists of."""
    if isinstance(value, types.ModuleType):
        yield value.__name__
    elif isinstance(value, type):
        yield from _class_parts(value)
    elif isinstance(value, types.FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, types.CodeType):
        yield from _code_parts(value)
    elif isinstance(value, np.ndarray):
        yield from value.shape
        yield value.dtype.str
        yield value.tolist() if value.dtype.hasobject else value.tobytes()
    elif _is_tensor(value):
        yield value.detach().cpu().double().numpy()
    elif isinstance(value, (set, frozenset)):
        yield from sorted(map(fingerprint, value))
    elif isinstance(value, (list, tuple)):
        yield from value
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield key
            yield entry
    elif isinstance(value, (staticmethod, classmethod, types.MethodType)):
        yield value.__func__
        yield getattr(value, "__self__", None)
    elif isinstance(value, property):
        yield value.fget
    else:
        yield from _object_parts(value)


def _code_parts(code: types.CodeType) -> Iterator[object]:
    if "__firstlineno__" not in code.co_names:
        yield code.co_code
        yield from code.co_consts
        yield from code.co_names
        return
    # From Python 3.13 the body of a class stores its own line number, which a comment would change.
    for instruction, following in itertools.pairwise(dis.get_instructions(code)):
        if following.argval != "__firstlineno__":
            yield instruction.opname
            yield instruction.argval


def _is_tensor(value: object) -> bool:
    # There can be none unless PyTorch is loaded, and it is slow to import.
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def _object_parts(value: object) -> Iterator[object]:
    """Yield an object's class, and what a pickle would hold of it."""
    yield type(value)
    try:
        for part in value.__reduce_ex__(PICKLE_PROTOCOL)[1:]:  # all but the constructor
            yield list(part) if isinstance(part, Iterator) else part
    except Exception:  # it is an open file, say
        yield getattr(value, "__dict__", None)


def _class_parts(kind: type) -> Iterator[object]:
    yield kind.__qualname__
    if is_users_module(kind.__module__ or ""):
        yield from kind.__bases__
        yield {name: one for name, one in vars(kind).items() if name not in _CLASS_BOOKKEEPING}


def _function_parts(function: types.FunctionType) -> Iterator[object]:
    yield function.__qualname__
    if not is_users_module(function.__module__ or ""):
        return
    yield function.__code__
    yield function.__defaults__
    yield function.__kwdefaults__
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # the variable is not assigned yet
            yield None
    for name in _global_names(function.__code__):
        yield function.__globals__.get(name)


def _global_names(code: types.CodeType) -> Iterator[str]:
    """Yield the names of the globals that this code, and any code nested in it, reads."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)
