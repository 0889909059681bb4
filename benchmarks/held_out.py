"""Scores `ppo` on families that it never saw, and on the suites.

The model card in docs/agents.md has its second table.

python benchmarks/held_out.py [FOLDER]

FOLDER holds the public files that `held_out_families.public` reads. Without it, only the made-up
families are played.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from held_out_families import made_up, public
from measuring import markdown, with_margin

from cssmp_agents import Agent, Results, evaluate, make_agent
from cssmp_agents.assumptions import scenario_count
from cssmp_agents.evaluation.formatting import margin_text
from cssmp_agents.evaluation.statistics import Estimate, as_dict
from cssmp_agents.learned.item_networks import NetworkV2
from cssmp_agents.learned.network_agents import ItemAgent
from cssmp_env import SUITES, Instance

EPISODES = 100
SCENARIO_EPISODES = 1000  # Returns are far noisier with scenarios.
REFERENCE_RULE = "greedy-tuned"


def policies() -> dict[str, Agent]:
    """Returns the policies by column title. The untrained one shows what the features alone do."""
    torch.manual_seed(0)
    return {
        "`ppo`": make_agent("ppo"),
        "untrained": ItemAgent(NetworkV2(), digest=""),
        "`ppo-v1`": make_agent("ppo-v1"),
    }


def mean_with_margin(ratios: np.ndarray) -> str:
    mean, margin = with_margin(ratios)
    return f"{mean:.3f} ± {margin:.3f}"


def ratios_to_reference(agents: dict[str, Agent], instances: list[Instance]) -> np.ndarray:
    """Returns (agents, instances) mean returns, divided by the reference rule's."""
    episodes = SCENARIO_EPISODES if scenario_count(instances[0]) else EPISODES
    players = {REFERENCE_RULE: make_agent(REFERENCE_RULE), **agents}
    returns = evaluate(players, instances, episodes, jobs=2).returns
    reference = returns[REFERENCE_RULE].mean(axis=1)
    return np.array([returns[name].mean(axis=1) / reference for name in agents])


def held_out_table(families: dict[str, list[Instance]]) -> str:
    agents = policies()
    rows = []
    family_means = []
    for family, instances in families.items():
        ratios = ratios_to_reference(agents, instances)
        rows.append([family, str(len(instances)), *map(mean_with_margin, ratios)])
        family_means.append(ratios.mean(axis=1))
    means_by_agent = np.transpose(family_means)
    rows.append(["the mean of the families", "", *map(mean_with_margin, means_by_agent)])
    return markdown(["family", "instances", *agents], rows)


def lead_over(results: Results, rival: str) -> str:
    """Returns `ppo`'s paired lead, as a share of the rival's return."""
    gap = results.difference("ppo", rival)
    scale = results.mean(rival).mean
    lead = Estimate(*(figure / scale for figure in gap))
    return f"{lead.mean:+.1%} {margin_text(as_dict(lead), '.1%')}"


def total_seconds(results: Results, agent: str) -> float:
    record = results.record(agent)
    return record.planning_seconds.sum() + record.decision_seconds.sum()


def suites_table() -> str:
    """Returns the table of the suites, from the shipped baselines."""
    rivals = ("ppo-v1", REFERENCE_RULE, "lookahead")
    rows = []
    for name, suite in SUITES.items():
        results = evaluate({}, suite.instances(), baselines=True, adjust=True).adjusted()
        leads = [lead_over(results, rival) for rival in rivals]
        speedup = total_seconds(results, "lookahead") / total_seconds(results, "ppo")
        decimals = 1 if speedup < 10 else 0
        rows.append([name, *leads, f"{speedup:.{decimals}f}×"])
    header = ["suite", *(f"over `{rival}`" for rival in rivals), "as fast as `lookahead`"]
    return markdown(header, rows)


def main() -> None:
    families = made_up()
    if len(sys.argv) > 1:
        families |= public(Path(sys.argv[1]))
    print(held_out_table(families))
    print(suites_table())


if __name__ == "__main__":
    main()
