"""The players of cssmp, and their contest."""

from typing import TYPE_CHECKING

from .lazy import lazy_attributes as _lazy_attributes

if TYPE_CHECKING:
    from .advice import Advice, advise
    from .base import Agent
    from .evaluation.results import Results
    from .evaluation.runner import AgentError, evaluate
    from .evaluation.store import load_results
    from .exact.bound import upper_bound
    from .exact.optimal import optimal_value
    from .registry import make_agent
    from .training.trainer import train

__all__ = [
    "Advice",
    "Agent",
    "AgentError",
    "Results",
    "advise",
    "evaluate",
    "load_results",
    "make_agent",
    "optimal_value",
    "train",
    "upper_bound",
]
__getattr__ = _lazy_attributes(
    __name__,
    {
        "Advice": "advice",
        "Agent": "base",
        "AgentError": "evaluation.runner",
        "Results": "evaluation.results",
        "advise": "advice",
        "evaluate": "evaluation.runner",
        "load_results": "evaluation.store",
        "make_agent": "registry",
        "optimal_value": "exact.optimal",
        "train": "training.trainer",
        "upper_bound": "exact.bound",
    },
)


def __dir__() -> list[str]:
    return __all__
