"""Optional dependencies."""

from importlib.util import find_spec

from cssmp_env import InputError

EXTRAS = {
    "rl": ("torch", "stable_baselines3", "sb3_contrib", "safetensors"),
    "cluster": ("distributed",),
}


class MissingExtraError(InputError, ImportError):
    """A feature needs packages that are not installed."""


def has_extra(extra: str) -> bool:
    return all(find_spec(module) for module in EXTRAS[extra])


def require_extra(extra: str, feature: str) -> None:
    if not has_extra(extra):
        raise MissingExtraError(
            f'{feature} needs the {extra} extra, cssmp[{extra}]: in the cssmp folder, run pip install ".[{extra}]"'
        )
