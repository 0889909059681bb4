"""Whose an agent is, by the class and the options that its record holds, whatever its name."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from .records import USERS_CODE, Record

# The class and the options of each agent of Fukunaga et al. Other options only set the precision.
_AS_PROVED: dict[str, Any] = {"stopping_time": 0.25, "fill": None}
_AS_RUN = {"stopping_time": 1.0, "fill": "mean-ratio"}
PAPER_AGENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "crs": ("RelaxationAgent", {"variant": "scg", **_AS_PROVED}),
    "crs-cg": ("RelaxationAgent", {"variant": "cg", **_AS_PROVED}),
    "scg": ("RelaxationAgent", {"variant": "scg", **_AS_RUN}),
    "cg": ("RelaxationAgent", {"variant": "cg", **_AS_RUN}),
    "greedy-mean-ratio": ("GreedyAgent", {"exponent": 1.0, "mean_ratio": True}),
    "greedy-ratio-of-means": ("GreedyAgent", {"exponent": 1.0, "mean_ratio": False}),
}
# These classes of ours play what someone has trained.
MODEL_CLASSES = ("SB3Agent", "PolicyAgent", "ItemAgent", "SetAgent", "StockAgent")
SHIPPED_MODELS = Path(__file__).parents[1] / "learned" / "shipped"


def paper_name(record: Record) -> str | None:
    """Return the built-in name of the paper's agent that this is, or None if it is none of them."""
    if record.seeds:
        first, *others = {paper_name(seed) for seed in record.seeds.values()}
        return None if others else first
    if USERS_CODE in record.details:
        return None
    options = record.details.get("options", {})
    for name, (class_name, wanted) in PAPER_AGENTS.items():
        if record.details.get("class") == class_name and wanted.items() <= options.items():
            return name
    return None


def is_users_own(record: Record) -> bool:
    """Return whether the user wrote or trained the agent."""
    if record.seeds:
        return any(is_users_own(seed) for seed in record.seeds.values())
    if record.is_shipped:
        return False
    if record.details.get("class") in MODEL_CLASSES and USERS_CODE not in record.details:
        digest = record.details.get("options", {}).get("digest")
        return not (digest and any(one.startswith(digest) for one in _shipped_digests()))
    return USERS_CODE in record.details


@cache
def _shipped_digests() -> list[str]:
    """The files are read directly, since the code that loads a model needs PyTorch."""
    configs = SHIPPED_MODELS.glob("*/config.json")
    return [json.loads(path.read_bytes())["weights_sha256"] for path in configs]
