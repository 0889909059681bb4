"""A digest of cssmp's own source, so that no score is reused after the code has changed."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import cssmp_env


@cache
def source_digest() -> str:
    """Return a digest that changes with any source file of either package."""
    digest = hashlib.sha256()
    for root in (Path(cssmp_env.__file__).parent, Path(__file__).parents[1]):
        for path in sorted(root.rglob("*.py")):
            with suppress(OSError):  # an editor's lock file may be a broken link
                digest.update(path.read_bytes() + path.relative_to(root).as_posix().encode())
    return digest.hexdigest()[:16]
