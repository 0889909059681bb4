"""Scores `ppo` on families that it never saw, and on the suites. Prints the tables in docs/shipped-policy.md.

python benchmarks/held_out.py [FOLDER]

FOLDER holds the public files that `held_out_families.public` reads. Without it, only the made-up families are played.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from held_out_families import made_up, public
from measuring import markdown, with_margin

from cssmp_agents import Results, evaluate, make_agent
from cssmp_agents.assumptions import scenario_count
from cssmp_agents.learned.item_agent import ItemAgent
from cssmp_agents.learned.networks.v2 import NetworkV2
from cssmp_env import SUITES

EPISODES, SCENARIO_EPISODES, YARDSTICK = (
    100,
    1000,
    "greedy-tuned",
)  # returns are far noisier with scenarios


def policies() -> dict:
    """The untrained network shows how much is owed to the features alone."""
    torch.manual_seed(0)
    return {
        "`ppo`": make_agent("ppo"),
        "untrained": ItemAgent(NetworkV2(), ""),
        "`ppo-v1`": make_agent("ppo-v1"),
    }


def cell(quotients: np.ndarray) -> str:
    return "{:.3f} ± {:.3f}".format(*with_margin(quotients))


def held_out_table(families: dict[str, list]) -> str:
    rows, means, agents = [], [], policies()
    for family, instances in families.items():
        episodes = SCENARIO_EPISODES if scenario_count(instances[0]) else EPISODES
        returns = evaluate(
            {YARDSTICK: make_agent(YARDSTICK), **agents}, instances, episodes, jobs=2
        ).returns
        quotients = np.array(
            [returns[name].mean(axis=1) / returns[YARDSTICK].mean(axis=1) for name in agents]
        )
        rows.append([family, str(len(instances)), *map(cell, quotients)])
        means.append(quotients.mean(axis=1))
    rows.append(["the mean of the families", "", *map(cell, np.transpose(means))])
    return markdown(["family", "instances", *agents], rows)


def lead(results: Results, rival: str) -> str:
    gap, scale = results.difference("ppo", rival), results.mean(rival).mean
    return f"{gap.mean / scale:+.1%} ± {gap.margin / scale:.1%}"


def seconds(results: Results, agent: str) -> float:
    record = results.record(agent)
    return record.planning_seconds.sum() + record.decision_seconds.sum()


def suites_table() -> str:
    """From the shipped baselines."""
    rows, rivals = [], ("ppo-v1", YARDSTICK, "lookahead")
    for name, suite in SUITES.items():
        results = evaluate({}, suite.instances(), baselines=True)
        speed = seconds(results, "lookahead") / seconds(results, "ppo")
        rows.append(
            [name, *(lead(results, rival) for rival in rivals), f"{speed:.{int(speed < 10)}f}×"]
        )
    return markdown(
        ["suite", *(f"over `{rival}`" for rival in rivals), "as fast as `lookahead`"], rows
    )


if __name__ == "__main__":
    print(held_out_table(made_up() | (public(Path(sys.argv[1])) if len(sys.argv) > 1 else {})))
    print(suites_table())
