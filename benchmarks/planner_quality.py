"""Is `lookahead` the best agent on `prospects`, and how near the optimum is it?

python benchmarks/planner_quality.py [--count 6] [--seed 0] [--rivals A,B] [--cache FILE]

It draws fresh instances of each setting. Means of episodes are far too noisy there, so it walks
each agent's decision tree with the exact probabilities, and samples only the rare branches. The
cache keeps the values of the rivals and the optima between runs.
"""

import argparse
import json
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import markdown, with_margin

from cssmp_agents import make_agent
from cssmp_agents.exact.dynamic_program import DynamicProgram
from cssmp_agents.lookahead.belief_search import MOST_ITEMS, BeliefSearch
from cssmp_agents.lookahead.myopic import MyopicValues
from cssmp_agents.work import NO_DEADLINE
from cssmp_env import SUITES, Instance
from cssmp_env.utils.randomness import generator_for, named_key

RIVALS = "greedy-probe,ppo,ppo-search"
RARE = 0.005  # a branch that is less probable is followed only some of the time
GUESS_WORK = 2e6

Guess = Callable[[bytes], float]  # of the further return after a realization


class Branch(NamedTuple):
    states: np.ndarray
    weight: float  # its probability, divided by the probability that it was followed


def expected_return(agent, instance: Instance, guess: Guess) -> float:
    """Return an unbiased estimate of the expected return of an agent that needs no randomness.

    A rare branch counts as its guess. If it is followed, the guess's error is added, scaled up by
    the odds against following it. All agents follow the same rare realizations where they can.
    """
    total = 0.0
    level = [Branch(np.zeros(instance.n_items, np.int16), 1.0)]
    while level:
        next_level = []
        for branch, item in zip(level, actions_at(agent, instance, level), strict=True):
            if item == instance.n_items:
                continue
            for child, reward in outcomes(instance, branch, item):
                total += child.weight * reward
                if not instance.legal(child.states).any():
                    continue
                if child.weight >= RARE:
                    next_level.append(child)
                    continue
                key = child.states.tobytes()
                total += child.weight * guess(key)
                if np.random.default_rng(zlib.crc32(key)).random() < child.weight / RARE:
                    total -= RARE * guess(key)
                    next_level.append(Branch(child.states, RARE))
        level = next_level
    return total


def actions_at(agent, instance: Instance, level: list[Branch]) -> np.ndarray:
    states = np.array([branch.states for branch in level])
    masks = np.array([np.append(instance.legal(row), True) for row in states], np.int8)
    agent.reset_batch(instance, [np.random.default_rng(0)] * len(level))
    return agent.act_batch({"states": states, "action_mask": masks})


def outcomes(instance: Instance, branch: Branch, item: int) -> list[tuple[Branch, float]]:
    """Return the branch and the reward of each state that is possible and does not overflow."""
    remaining_budget = instance.budget - instance.spent(branch.states)
    gains = instance.gains(branch.states)[item]
    found = []
    for index, probability in enumerate(instance.belief(branch.states)[item]):
        if probability > 0 and instance.costs[item, index] <= remaining_budget:
            states = branch.states.copy()
            states[item] = index + 1
            found.append((Branch(states, branch.weight * probability), gains[index]))
    return found


def guess_by_search(instance: Instance) -> Guess:
    @cache
    def guess(key: bytes) -> float:
        states = np.frombuffer(key, np.int16).copy()
        myopic = MyopicValues(instance, states, NO_DEADLINE)
        search = BeliefSearch(myopic, instance.legal(states), MOST_ITEMS)
        search.best_action(GUESS_WORK, NO_DEADLINE)
        return search.value

    return guess


def optimum_if_known(instance: Instance) -> float:
    program = DynamicProgram(instance)
    if not program.is_feasible:
        return np.nan
    return float(program.action_values(np.zeros(instance.n_items, np.int16)).max(initial=0))


def values_of(setting: str, index: int, options: argparse.Namespace) -> dict[str, float]:
    """Return the optimum and each agent's value on one instance."""
    rng = generator_for(named_key(f"planner quality, {setting}, {index}", options.seed))
    instance = SUITES["prospects"].settings[setting](rng)
    guess = guess_by_search(instance)
    is_cached = options.cache is not None and options.cache.exists()
    stored = json.loads(options.cache.read_text()) if is_cached else {}
    values = stored.setdefault(f"{options.seed}, {setting}, {index}", {})
    if "optimum" not in values:
        values["optimum"] = optimum_if_known(instance)
    for rival in options.rivals:
        if rival not in values:
            values[rival] = expected_return(make_agent(rival), instance, guess)
    values["lookahead"] = expected_return(make_agent("lookahead"), instance, guess)
    if options.cache is not None:
        options.cache.write_text(json.dumps(stored, indent=1))
    return values


def row_for(setting: str, options: argparse.Namespace) -> list[str]:
    found = [values_of(setting, index, options) for index in range(options.count)]

    def column(name: str) -> np.ndarray:
        return np.array([values[name] for values in found])

    ours = column("lookahead")
    means = {rival: column(rival).mean() for rival in options.rivals}
    best_rival = max(means, key=means.__getitem__)
    lead, margin = with_margin((ours - column(best_rival)) / means[best_rival])
    optima = column("optimum")
    is_known = optima > 0
    of_optimum = ""
    if is_known.any():
        shares = ours[is_known] / optima[is_known]
        of_optimum = f"{shares.mean():.1%} (at least {shares.min():.1%}, on {len(shares)})"
    cells = [f"{mean:.2f}" for mean in (*means.values(), ours.mean())]
    return [setting, *cells, f"{lead:+.1%} ± {margin:.1%}", of_optimum]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--count", type=int, default=6, help="instances of each setting")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rivals", default=RIVALS, type=lambda names: names.split(","))
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    agents = [f"`{agent}`" for agent in (*options.rivals, "lookahead")]
    header = ["setting", *agents, "over the best rival", "of the optimum"]
    print(markdown(header, [row_for(name, options) for name in SUITES["prospects"].settings]))


if __name__ == "__main__":
    main()
