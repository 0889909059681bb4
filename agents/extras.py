"""Checks for the packages of cssmp's optional extras, and says how to install them."""

import re
import shutil
import sys
from importlib import metadata
from importlib.util import find_spec

from cssmp_env import InputError

# The modules that each extra provides.
EXTRAS = {
    "rl": ("torch", "stable_baselines3", "sb3_contrib", "safetensors"),
    "cluster": ("distributed",),
}


class MissingExtraError(InputError, ImportError):
    """A feature needs packages that are not installed."""


def has_extra(extra: str) -> bool:
    """Return whether the packages of an extra, such as "rl", are installed."""
    return all(find_spec(module) for module in EXTRAS[extra])


def require_extra(extra: str, feature: str) -> None:
    """Check that the packages of an extra are installed.

    Args:
        extra: The extra's name, such as "rl".
        feature: What needs it, in words that can begin the error's message.

    Raises:
        MissingExtraError: If a package is missing. The message ends in a command that installs it.
    """
    if not has_extra(extra):
        raise MissingExtraError(
            f"{feature} needs the {extra} extra, cssmp[{extra}]; "
            f"to install its packages, run: {install_command(extra)}"
        )


def install_command(extra: str) -> str:
    """Return a shell command that installs an extra's packages for the Python that is running.

    It names the packages themselves, so it works whether cssmp came from a folder or a wheel.
    """
    python = _quoted(sys.executable)
    packages = " ".join(map(_quoted, _requirements_of(extra)))
    if find_spec("pip") is None and shutil.which("uv"):  # uv's environments come without pip.
        return f"uv pip install --python {python} {packages}"
    return f"{python} -m pip install {packages}"


def _requirements_of(extra: str) -> list[str]:
    try:
        declared = metadata.requires("cssmp") or []
    except metadata.PackageNotFoundError:
        declared = []
    requirements = []
    for line in declared:  # such as: safetensors>=0.4; extra == "rl"
        requirement, _, marker = line.partition(";")
        if re.search(rf"""extra\s*==\s*["']{extra}["']""", marker):
            requirements.append(requirement.strip())
    # A copy that was never installed has no metadata. The packages are named like their modules.
    return requirements or list(EXTRAS[extra])


def _quoted(word: str) -> str:
    """Quote a word if a shell would misread it. Windows knows only double quotes."""
    if re.fullmatch(r"[\w./:\\-]+", word):
        return word
    return f'"{word}"'
