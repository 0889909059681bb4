"""The built-in agents, by name."""

import importlib
import inspect
from typing import TYPE_CHECKING, Any, NamedTuple

from cssmp_env.utils.options import unknown

from .extras import require_extra

if TYPE_CHECKING:
    from .base import BatchAgent


class Entry(NamedTuple):
    target: str  # imported on use, since the agents load numba or torch
    defaults: dict[str, Any]
    description: str


_GREEDY, _RELAXATION = "greedy:GreedyAgent", "relaxation:RelaxationAgent"
_MODELS = "learned.model_files"
_AS_PROVED = {"stopping_time": 0.25, "fill": None}
AGENTS = {
    "random": Entry("base:RandomAgent", {}, "a uniform legal item"),
    "greedy-mean-ratio": Entry(
        _GREEDY, {"mean_ratio": True}, "the paper's (6): best E[gain / cost]"
    ),
    "greedy-ratio-of-means": Entry(_GREEDY, {}, "the paper's (7): best E[gain] / E[cost]"),
    "greedy-gain": Entry(_GREEDY, {"exponent": 0.0}, "best E[gain]"),
    "greedy-tuned": Entry(
        "greedy:TunedGreedyAgent", {}, "best E[gain] / E[cost]^a, with a tuned by simulation"
    ),
    "greedy-slack": Entry(
        "greedy:SlackGreedyAgent", {}, "greedy that takes risky items first, tuned by simulation"
    ),
    "greedy-probe": Entry(
        "greedy:ProbeGreedyAgent", {}, "greedy with a bonus for information, tuned by simulation"
    ),
    "crs": Entry(
        _RELAXATION,
        _AS_PROVED,
        "the paper's Algorithm 1 as proved, on stochastic continuous greedy",
    ),
    "crs-cg": Entry(
        _RELAXATION, {**_AS_PROVED, "variant": "cg"}, "the same on plain continuous greedy"
    ),
    "scg": Entry(_RELAXATION, {}, "stochastic continuous greedy as in the paper's experiments"),
    "cg": Entry(
        _RELAXATION, {"variant": "cg"}, "plain continuous greedy as in the paper's experiments"
    ),
    "lookahead": Entry(
        "lookahead.agent:LookaheadAgent",
        {},
        "rollouts over searched policies, with an exact endgame",
    ),
    "optimal": Entry(
        "exact.optimal:OptimalAgent", {}, "the best adaptive policy; small instances only"
    ),
    "ppo": Entry(
        f"{_MODELS}:shipped_agent",
        {},
        "the shipped item-wise policy, trained broadly; needs the rl extra",
    ),
    "ppo-search": Entry(
        "guided:GuidedAgent", {}, "lookahead among the likeliest picks of ppo; needs the rl extra"
    ),
    "ppo-v1": Entry(
        f"{_MODELS}:first_shipped_agent",
        {},
        "an older policy, for the paper's model; needs the rl extra",
    ),
}
NEED_TORCH = ("ppo", "ppo-search", "ppo-v1")


def make_agent(name: str, **options: float | str | bool | None) -> "BatchAgent":
    """A new built-in agent; `cssmp list` names them. `options` go to its class, as in `make_agent("scg", step=0.1)`."""
    if name not in AGENTS:
        raise unknown("agent", name, AGENTS)
    if name in NEED_TORCH:
        require_extra("rl", f"the agent {name}")
    module, attribute = AGENTS[name].target.split(":")
    factory = getattr(importlib.import_module(f".{module}", __package__), attribute)
    accepted = inspect.signature(factory).parameters
    for option in options:
        if option not in accepted:
            raise unknown(f"option of {name}", option, accepted)
    return factory(**{**AGENTS[name].defaults, **options})
