"""What does the rounding of costs do to the paper's results? For docs/paper.md.

python benchmarks/paper_cost_rounding.py [recommendation] [cause] [active-learning]

Every comparison is on the same fresh instances, which differ only in how their costs are rounded.
"""

import sys
from typing import NamedTuple

import numpy as np
from measuring import markdown, with_margin

from cssmp_agents import evaluate, make_agent
from cssmp_agents.evaluation.reproduction import GREEDY_RULES, suite_of, with_costs_rounded_down
from cssmp_env import Instance
from cssmp_env.suites import Suite

SEED = 2019
EPISODES = 100
PAPER_INSTANCES_PER_SETTING = 3
RESAMPLES = 10_000

RECOMMENDATION_INSTANCES_PER_SETTING = 30
CAUSE_INSTANCES_PER_SETTING = 10
ACTIVE_LEARNING_INSTANCES_PER_SETTING = 10


def fresh_instances(suite: Suite, per_setting: int) -> dict[str, list[Instance]]:
    """Draw instances setting by setting, and return them under each rounding."""
    rng = np.random.default_rng(SEED)
    instances = {"up": [], "down": []}
    for generator in suite.settings.values():
        for _ in range(per_setting):
            instance = generator(rng)
            instances["up"].append(instance)
            instances["down"].append(with_costs_rounded_down(instance, generator))
    return instances


def resampled_means(scores: dict[str, np.ndarray], n_settings: int) -> dict[str, np.ndarray]:
    """Repeat the paper's experiment many times, on three distinct instances of each setting.

    Returns each agent's (resamples, settings) means. All agents get the same instances.
    """
    means = {}
    for agent, table in scores.items():
        by_instance = table.mean(axis=1).reshape(1, n_settings, -1)
        sort_keys = np.random.default_rng(SEED).random((RESAMPLES, *by_instance.shape[1:]))
        chosen = sort_keys.argsort(axis=2)[:, :, :PAPER_INSTANCES_PER_SETTING]
        means[agent] = np.take_along_axis(by_instance, chosen, axis=2).mean(axis=2)
    return means


def advantage_over_greedy(means: dict[str, np.ndarray]) -> np.ndarray:
    better_greedy = np.max([means[rule] for rule in GREEDY_RULES], axis=0)
    return means["scg"] - better_greedy


def median_wins(advantages: np.ndarray) -> str:
    wins = (advantages > 0).sum(axis=1)
    low, median, high = np.quantile(wins, [0.025, 0.5, 0.975], method="nearest")
    return f"{median} ({low} to {high})"


def share_with_wins(advantages: np.ndarray, least_wins: int) -> str:
    wins = (advantages > 0).sum(axis=1)
    return f"{(wins >= least_wins).mean():.1%}"


def recommendation_table() -> str:
    suite = suite_of("recommendation", "paper")
    rows = []
    for rounding, instances in fresh_instances(suite, RECOMMENDATION_INSTANCES_PER_SETTING).items():
        returns = evaluate(["scg", "cg", *GREEDY_RULES], instances, EPISODES).returns
        means = resampled_means(returns, len(suite.settings))
        advantages = advantage_over_greedy(means)
        row = [
            rounding,
            median_wins(advantages),
            share_with_wins(advantages, 14),
            f"{advantages[advantages > 0].mean():.3f}",
            f"{-advantages[advantages < 0].mean():.3f}",
            median_wins(means["scg"] - means["cg"]),
            ", ".join(f"{returns[agent].mean():.3f}" for agent in ("scg", *GREEDY_RULES)),
        ]
        rows.append(row)
    header = [
        "costs rounded",
        "SCG's wins of 18",
        "14 or more",
        "mean win",
        "mean loss",
        "wins over CG",
        "mean return: SCG, (6), (7)",
    ]
    return markdown(header, rows)


def active_learning_table() -> str:
    rows = []
    for preset in ("paper", "default"):
        suite = suite_of("active-learning", preset)
        n_settings = len(suite.settings)
        by_rounding = fresh_instances(suite, ACTIVE_LEARNING_INSTANCES_PER_SETTING)
        for rounding, instances in by_rounding.items():
            results = evaluate(["scg", *GREEDY_RULES], instances, EPISODES)
            errors = results.metrics["test_error"]
            accuracies = {agent: 1 - error for agent, error in errors.items()}
            in_objective = advantage_over_greedy(resampled_means(results.returns, n_settings))
            in_accuracy = advantage_over_greedy(resampled_means(accuracies, n_settings))
            agents = ("scg", *GREEDY_RULES)
            row = [
                f"`{preset}`",
                rounding,
                median_wins(in_objective),
                median_wins(in_accuracy),
                ", ".join(f"{results.returns[agent].mean():.3f}" for agent in agents),
                ", ".join(f"{errors[agent].mean():.3f}" for agent in agents),
            ]
            rows.append(row)
    header = [
        "preset",
        "costs rounded",
        "wins of 8: objective",
        "wins of 8: test error",
        "mean return: SCG, (6), (7)",
        "mean test error: SCG, (6), (7)",
    ]
    return markdown(header, rows)


class GreedyPlay(NamedTuple):
    """Means over the episodes of one instance."""

    mean_return: float
    sum_alone: float  # What the picks would be worth if they did not overlap.
    first_cost: float
    picked_largest: float  # The largest item is the one with the highest expected value alone.
    blocked_early: float  # The top-ranked item was illegal with over half of the budget left.


def play_greedy(
    rule: str, paid: Instance, ranked: Instance, largest_first: bool, seed: int
) -> GreedyPlay:
    """Play a greedy rule that ranks items by the costs of `ranked`, but pays those of `paid`."""
    rng = np.random.default_rng([SEED, seed])
    thresholds = paid.probabilities.cumsum(axis=1)[:, :-1]
    hidden_states = 1 + (rng.random((EPISODES, paid.n_items, 1)) > thresholds).sum(axis=2)
    states = np.zeros_like(hidden_states)
    remaining_budget = np.full(EPISODES, paid.budget)
    values_alone = paid.gains(states[0])
    largest = (paid.probabilities * values_alone).sum(axis=1).argmax()
    agent = make_agent(rule, lazy=False)
    agent.reset_batch(ranked, [rng] * EPISODES)

    def best_among(allowed: np.ndarray) -> np.ndarray:
        action_mask = np.column_stack([allowed, np.ones(EPISODES, bool)])
        return agent.act_batch({"states": states, "action_mask": action_mask})

    blocked_early = np.zeros(EPISODES, bool)
    for step in range(paid.n_items):
        legal = (states == 0) & (paid.worst_costs <= remaining_budget[:, None])
        playing = np.flatnonzero(legal.any(axis=1))
        if len(playing) == 0:
            break
        actions = best_among(legal)
        is_blocked = actions != best_among(states == 0)
        blocked_early |= is_blocked & (remaining_budget > paid.budget / 2)
        if largest_first and step == 0:
            actions[:] = largest
        items = actions[playing]
        states[playing, items] = hidden_states[playing, items]
        costs = paid.costs[items, states[playing, items] - 1]
        remaining_budget[playing] -= costs
        if step == 0:
            first_cost = costs.mean()

    _, picked = np.nonzero(states)
    return GreedyPlay(
        mean_return=np.mean([paid.value(realization) for realization in states]),
        sum_alone=values_alone[picked, states[states > 0] - 1].sum() / EPISODES,
        first_cost=first_cost,
        picked_largest=(states[:, largest] > 0).mean(),
        blocked_early=blocked_early.mean(),
    )


def cause_table() -> str:
    """Separate the costs that the greedy rules rank by from the costs that they pay."""
    instances = fresh_instances(suite_of("recommendation", "paper"), CAUSE_INSTANCES_PER_SETTING)
    conditions = [
        ("up", "up", False),
        ("down", "up", False),
        ("up", "down", False),
        ("down", "down", False),
        ("up", "up", True),
        ("down", "down", True),
    ]
    rows = []
    for paid, ranked, largest_first in conditions:
        row = [paid, ranked, "the largest item" if largest_first else "its own"]
        for rule in GREEDY_RULES:
            plays = [
                play_greedy(rule, instances[paid][i], instances[ranked][i], largest_first, seed=i)
                for i in range(len(instances[paid]))
            ]
            mean, margin = with_margin(np.array([play.mean_return for play in plays]))
            row.append(f"{mean:.3f} ± {margin:.3f}")
        # The remaining columns describe the last rule, (7).
        row.append(f"{np.mean([play.sum_alone for play in plays]):.2f}")
        row.append(f"{np.mean([play.first_cost for play in plays]):.1f}")
        row.append(f"{np.mean([play.picked_largest for play in plays]):.0%}")
        row.append(f"{np.mean([play.blocked_early for play in plays]):.0%}")
        rows.append(row)
    header = [
        "pays costs rounded",
        "ranks by costs rounded",
        "first pick",
        "return of (6)",
        "return of (7)",
        "without overlap",
        "cost of the first pick",
        "picks the largest item",
        "blocked early",
    ]
    return markdown(header, rows)


TABLES = {
    "recommendation": recommendation_table,
    "cause": cause_table,
    "active-learning": active_learning_table,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(TABLES)
    if not set(names) <= set(TABLES):
        sys.exit(__doc__)
    for name in names:
        print(TABLES[name](), flush=True)
