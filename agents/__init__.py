"""The players of cssmp, and their contest."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base import Agent
    from .evaluation.results import Results
    from .evaluation.runner import AgentError, evaluate
    from .registry import make_agent

__all__ = ["Agent", "AgentError", "Results", "evaluate", "make_agent"]

# Imported on first use, which keeps `cssmp --help` quick.
_HOMES = {
    "Agent": "base",
    "AgentError": "evaluation.runner",
    "Results": "evaluation.results",
    "evaluate": "evaluation.runner",
    "make_agent": "registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
