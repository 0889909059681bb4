"""The built-in agents, by name."""

import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any, NamedTuple

from cssmp_env.utils.options import unknown_name_error

from .base import BatchAgent
from .compat import advisor
from .extras import require_extra


class Entry(NamedTuple):
    """How to build an agent."""

    factory: str  # "module:name"; it is imported on use, since some agents load PyTorch
    description: str
    defaults: Mapping[str, Any] = {}
    needs_torch: bool = False
    # It is an agent of Fukunaga et al., and so is any other of its class that has these defaults.
    is_from_paper: bool = False


_AS_PROVED = {"stopping_time": 0.25, "fill": None}
_AS_RUN = {"stopping_time": 1.0, "fill": "mean-ratio"}

AGENTS = {
    "random": Entry("base:RandomAgent", "a uniform legal item"),
    "greedy-mean-ratio": Entry(
        "greedy:GreedyAgent",
        "the paper's (6): best E[gain / cost]",
        {"exponent": 1.0, "mean_ratio": True},
        is_from_paper=True,
    ),
    "greedy-ratio-of-means": Entry(
        "greedy:GreedyAgent",
        "the paper's (7): best E[gain] / E[cost]",
        {"exponent": 1.0, "mean_ratio": False},
        is_from_paper=True,
    ),
    "greedy-gain": Entry("greedy:GreedyAgent", "best E[gain]", {"exponent": 0.0}),
    "greedy-tuned": Entry(
        "greedy:TunedGreedyAgent", "best E[gain] / E[cost]^a, with a tuned by simulation"
    ),
    "greedy-slack": Entry(
        "greedy:SlackGreedyAgent", "greedy that takes risky items first, tuned by simulation"
    ),
    "greedy-probe": Entry(
        "greedy:ProbeGreedyAgent", "greedy with a bonus for information, tuned by simulation"
    ),
    "greedy-chain": Entry(
        "greedy:ChainGreedyAgent", "best E[gain] / E[cost] of a chain of prerequisites"
    ),
    "greedy-rare": Entry(
        "greedy.rare:RareGreedyAgent",
        "greedy that favours elements which few good sets cover",
    ),
    "crs": Entry(
        "relaxation:RelaxationAgent",
        "the paper's Algorithm 1 as proved, on stochastic continuous greedy",
        {**_AS_PROVED, "variant": "scg"},
        is_from_paper=True,
    ),
    "crs-cg": Entry(
        "relaxation:RelaxationAgent",
        "the same on plain continuous greedy",
        {**_AS_PROVED, "variant": "cg"},
        is_from_paper=True,
    ),
    "scg": Entry(
        "relaxation:RelaxationAgent",
        "stochastic continuous greedy as in the paper's experiments",
        {**_AS_RUN, "variant": "scg"},
        is_from_paper=True,
    ),
    "cg": Entry(
        "relaxation:RelaxationAgent",
        "plain continuous greedy as in the paper's experiments",
        {**_AS_RUN, "variant": "cg"},
        is_from_paper=True,
    ),
    "lookahead": Entry(
        "lookahead.agent:LookaheadAgent", "a search over beliefs or rollouts, with an exact endgame"
    ),
    "fixed-order": Entry(
        "compat.advisor:FixedOrderAgent", "one order for all cases, built greedily on the past ones"
    ),
    "auto": Entry(
        "compat.advisor:AutoAgent", "the method that cross-validation on the past cases chose"
    ),
    "optimal": Entry(
        "exact.optimal:OptimalAgent", "the best adaptive policy; small instances only"
    ),
    "ppo": Entry(
        "learned.model_files:shipped_agent",
        "the shipped item-wise policy, trained broadly; needs the rl extra",
        needs_torch=True,
    ),
    "ppo-search": Entry(
        "lookahead.guided:GuidedAgent",
        "lookahead among the likeliest picks of ppo; needs the rl extra",
        needs_torch=True,
    ),
    "ppo-v1": Entry(
        "learned.model_files:first_shipped_agent",
        "an older policy, for the paper's model; needs the rl extra",
        needs_torch=True,
    ),
}
if not advisor.IS_INSTALLED:
    del AGENTS["fixed-order"], AGENTS["auto"]
NEED_TORCH = tuple(name for name, entry in AGENTS.items() if entry.needs_torch)


def make_agent(name: str, **options: float | str | bool | None) -> BatchAgent:
    """Build a built-in agent.

    Args:
        name: One of those that `cssmp list` shows.
        **options: Arguments of the agent's class, as in `make_agent("scg", step=0.1)`.

    Returns:
        A new agent.

    Raises:
        InputError: If the name or an option is unknown, or the agent needs a missing extra.
    """
    if name not in AGENTS:
        raise unknown_name_error("agent", name, AGENTS)
    entry = AGENTS[name]
    if entry.needs_torch:
        require_extra("rl", f"the agent {name}")
    factory = pkgutil.resolve_name(f"{__package__}.{entry.factory}")
    accepted = inspect.signature(factory).parameters
    for option in options:
        if option not in accepted:
            raise unknown_name_error(f"option of {name}", option, accepted)
    return factory(**{**entry.defaults, **options})
