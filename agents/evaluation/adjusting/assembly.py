"""Adds up the tallies of one agent's tasks on one instance, which come in the episodes' order."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import ranked, rounded

from ..regret import KINDS, MOST_MISTAKES, InstanceRegret, Mistake
from .exact_guess import Decision, kind_of
from .tally import Tally
from .weights import reweighted


def adjusted_returns(tallies: Sequence[Tally]) -> Array:
    """Return the (episodes,) adjusted returns."""
    returns = np.concatenate([tally.returns for tally in tallies])
    if tallies[0].method != "rollouts":
        return returns
    controls = np.concatenate([tally.controls for tally in tallies])
    variances = np.concatenate([tally.control_variances for tally in tallies])
    # The last bits mean nothing, and would take a third of the room in the shipped baselines.
    return rounded(reweighted(returns, controls, variances))


def instance_regret(
    tallies: Sequence[Tally], instance: Instance, instance_name: str
) -> InstanceRegret | None:
    """Return where the episodes lost, or None if the instance was not solved."""
    optimum = tallies[0].optimum
    if math.isnan(optimum):
        return None
    episodes = sum(len(tally.returns) for tally in tallies)
    table = np.zeros((max(len(tally.regret_table) for tally in tallies), len(KINDS)))
    counts: Counter[Decision] = Counter()
    records = {}
    for tally in tallies:
        table[: len(tally.regret_table)] += tally.regret_table
        for states, record in zip(tally.situations, tally.mistakes, strict=True):
            decision = Decision(states.tobytes(), int(record["action"]))
            counts[decision] += int(record["count"])
            records[decision] = record

    decisions = sorted(counts)
    losses = np.array([counts[decision] * records[decision]["regret"] for decision in decisions])
    mistakes = []
    for position in ranked(losses)[:MOST_MISTAKES]:
        decision = decisions[position]
        record = records[decision]
        mistake = Mistake(
            instance=instance_name,
            seen=_named_states(instance, np.frombuffer(decision.realization, np.int16)),
            kind=KINDS[kind_of(decision.action, instance.n_items)],
            picked=_item_name(instance, decision.action),
            best=_item_name(instance, int(record["best"])),
            regret=float(record["regret"]),
            frequency=counts[decision] / episodes,
        )
        mistakes.append(mistake)
    return InstanceRegret(optimum, (table / episodes).tolist(), mistakes)


def _named_states(instance: Instance, states: Array) -> dict[str, str]:
    return {
        instance.item_name(item): instance.state_name(item, int(states[item]))
        for item in np.flatnonzero(states).tolist()
    }


def _item_name(instance: Instance, action: int) -> str | None:
    return instance.item_name(action) if action < instance.n_items else None
