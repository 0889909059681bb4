"""A digest of cssmp's own source, so that no score is reused after the code has changed."""

import hashlib
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import cssmp_env

from ..fingerprint import OWN_PACKAGES


def source_digest() -> str:
    """Return a digest that changes with any source file of cssmp.

    If a file was edited after cssmp was imported, nothing tells which of its forms is running. The
    digest then matches that of no other process.
    """
    imported_at = cssmp_env._IMPORTED_AT  # noqa: SLF001
    digest = hashlib.sha256()
    for spec in filter(None, map(find_spec, OWN_PACKAGES)):
        root = Path(str(spec.origin)).parent
        for path in sorted(root.rglob("*.py")):
            with suppress(OSError):  # an editor's lock file may be a broken link
                digest.update(path.read_bytes() + path.relative_to(root).as_posix().encode())
                if imported_at < path.stat().st_mtime <= time.time():
                    digest.update(repr(imported_at).encode())
    return digest.hexdigest()[:16]
