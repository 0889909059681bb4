"""Where an agent loses to the optimal policy, decision by decision.

A decision's regret is V* − Q*: the optimal expected return from that situation, less the same after
the action that was taken. An episode's regrets add up to the optimum less its adjusted return.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from cssmp_env.utils.arrays import Array

Kind = Literal["wrong item", "stopped early", "illegal action"]
KINDS: tuple[Kind, ...] = get_args(Kind)
MOST_MISTAKES = 5  # that are kept of one agent on one instance, and listed of one agent


@dataclass(frozen=True)
class Mistake:
    """A situation in which an agent did not take the best action.

    Attributes:
        instance: The instance's name.
        seen: The state of each item that had been picked, both by name.
        kind: "wrong item", "stopped early" or "illegal action".
        picked: The name of the item that the agent picked, or None for the other two kinds.
        best: The name of the best item, or None if it was best to stop.
        regret: The expected return that this lost each time.
        frequency: The share of the instance's episodes in which it happened.
    """

    instance: str
    seen: dict[str, str]
    kind: Kind
    picked: str | None
    best: str | None
    regret: float
    frequency: float


@dataclass(frozen=True)
class InstanceRegret:
    """One agent's regret on one instance, as a run stores it.

    Attributes:
        optimum: The optimal expected return.
        table: The mean regret per episode, with a row for each step and a column for each kind.
        mistakes: The costliest ones, by their regret times their frequency.
    """

    optimum: float
    table: list[list[float]]
    mistakes: list[Mistake]


@dataclass(frozen=True)
class Regret:
    """What an agent loses to the optimal policy in an episode, and where.

    Every figure is a mean over `instances`. A share is of each instance's own optimum.

    Attributes:
        instances: The names of the instances that could be solved exactly.
        total: The optimum less the agent's mean adjusted return.
        by_kind: Its parts that are due to a "wrong item", to having "stopped early", and to an
            "illegal action".
        by_step: Its parts that are lost at the first decision, at the second, and so on.
        share: `total` as a share.
        share_by_kind: `by_kind` as shares.
        share_by_step: `by_step` as shares.
        mistakes: The situations that add most to `share`, the costliest first.
    """

    instances: list[str]
    total: float
    by_kind: dict[str, float]
    by_step: list[float]
    share: float
    share_by_kind: dict[str, float]
    share_by_step: list[float]
    mistakes: list[Mistake]

    def as_dict(self) -> dict[str, Any]:
        """Return the same as plain data."""
        return dataclasses.asdict(self)


def mean_regret(by_instance: Mapping[str, InstanceRegret]) -> Regret:
    """Average an agent's regret over one or more instances, which are given by name."""
    parts = list(by_instance.values())
    n_steps = max(len(part.table) for part in parts)
    tables = np.zeros((len(parts), n_steps, len(KINDS)))
    for table, part in zip(tables, parts, strict=True):
        table[: len(part.table)] = np.reshape(part.table, (-1, len(KINDS)))

    # No loss is a share of an optimum of 0.
    scales = np.array([1 / part.optimum if part.optimum > 0 else 0.0 for part in parts])
    amounts = tables.mean(axis=0)
    shares = (tables * scales[:, None, None]).mean(axis=0)
    return Regret(
        instances=list(by_instance),
        total=float(amounts.sum()),
        by_kind=_by_kind(amounts),
        by_step=amounts.sum(axis=1).tolist(),
        share=float(shares.sum()),
        share_by_kind=_by_kind(shares),
        share_by_step=shares.sum(axis=1).tolist(),
        mistakes=_costliest(parts, scales),
    )


def _by_kind(table: Array) -> dict[str, float]:
    return dict(zip(KINDS, table.sum(axis=0).tolist(), strict=True))


def _costliest(parts: Sequence[InstanceRegret], scales: Array) -> list[Mistake]:
    mistakes = []
    shares = []
    for part, scale in zip(parts, scales, strict=True):
        mistakes += part.mistakes
        shares += [mistake.regret * mistake.frequency * scale for mistake in part.mistakes]
    order = np.argsort(-np.array(shares), kind="stable")
    return [mistakes[position] for position in order[:MOST_MISTAKES]]
