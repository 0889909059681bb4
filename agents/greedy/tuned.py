"""Greedy agents that choose their rule for each instance, from their own simulated episodes."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from cssmp_env import Instance
from cssmp_env.runtime.episode_batch import EpisodeBatch
from cssmp_env.runtime.problem_batch import ProblemBatch
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.randomness import child_keys, named_key
from cssmp_env.utils.ties import ranked

from ..assumptions import episode_size, has_kernel, scenario_count
from .agent import FixedRuleAgent, GreedyAgent
from .scoring import GreedyRule

# In each of these, a tie goes to the earlier rule.
EXPONENT_RULES = tuple(
    GreedyRule(exponent)
    for exponent in (0.5, 0.375, 0.625, 0.25, 0.75, 0.125, 0.875, 0.0, 1.0, 1.25)
)
SLACK_RULES = (
    *(GreedyRule(exponent) for exponent in (0.5, 0.0, 0.25, 0.75, 1.0)),
    *(
        GreedyRule(exponent, caution=caution)
        for exponent, caution in product((0.5, 1.0, 1.5), (0.1, 0.25, 0.5, 1.0, 2.0, 4.0))
    ),
    *(
        GreedyRule(exponent, leeway=leeway)
        for exponent, leeway in product((0.0, 0.5, 1.0), (0.9, 0.8, 0.7, 0.6, 0.5, 0.3))
    ),
    GreedyRule(1.0, leeway=0.0),
)
PROBE_RULES = (
    *EXPONENT_RULES,
    *(
        GreedyRule(exponent, curiosity=curiosity, horizon=horizon)
        for exponent, curiosity, horizon in product(
            (1.0, 0.5, 0.0), (0.25, 0.5, 1.0, 2.0, 4.0, 16.0), (1.0, 0.5, 0.25, 0.1)
        )
    ),
)

FEWEST_SIMULATIONS = 32
MOST_SIMULATIONS = 512
SIMULATED_ITEMS = 2**19  # episodes × items that one rule can afford
FINALISTS = 8


class TunedGreedyAgent(GreedyAgent):
    """Greedy by E[Δ] / E[c]^a, with the exponent a chosen for each instance by simulation.

    Args:
        simulations: The episodes that each exponent plays. By default they are 512, and fewer for
            a large instance or an objective in plain Python.
        seed: Of those simulations. They share nothing with the episodes that it is scored on.
    """

    def __init__(self, simulations: int | None = None, seed: int = 0) -> None:
        super().__init__()
        self.simulations = None if simulations is None else whole_number("simulations", simulations)
        self.seed = whole_number("seed", seed, 0)

    def _rule_for(self, instance: Instance) -> GreedyRule:
        rule = self._tune(instance, self._simulation_count(instance))
        self.exponent = rule.exponent
        return rule

    def _simulation_count(self, instance: Instance) -> int:
        if instance.is_deterministic:
            return 1
        if self.simulations is not None:
            return self.simulations
        if not has_kernel(instance):
            return FEWEST_SIMULATIONS
        size = episode_size(instance) * (1 + scenario_count(instance) // 64)
        return min(max(SIMULATED_ITEMS // size, FEWEST_SIMULATIONS), MOST_SIMULATIONS)

    def _tune(self, instance: Instance, count: int) -> GreedyRule:
        return self._best_first(EXPONENT_RULES, instance, count)[0]

    def _best_first(
        self, rules: Sequence[GreedyRule], instance: Instance, count: int, first_episode: int = 0
    ) -> list[GreedyRule]:
        """Sort the rules by their means on the same `count` simulated episodes."""
        streams = child_keys(named_key("tuning", self.seed), first_episode, count)
        episodes = EpisodeBatch(count, ProblemBatch.of(instance))
        agents = (FixedRuleAgent(rule, self._follows_chains) for rule in rules)
        means = np.array([_mean_value(agent, instance, episodes, streams) for agent in agents])
        return [rules[position] for position in ranked(means)]

    def _best_of_two_rounds(
        self, rules: Sequence[GreedyRule], instance: Instance, count: int
    ) -> GreedyRule:
        """Among many rules the best of one round is mostly the luckiest, so a final follows."""
        finalists = self._best_first(rules, instance, count)[:FINALISTS]
        final_count = 1 if instance.is_deterministic else 4 * count
        return self._best_first(finalists, instance, final_count, first_episode=count)[0]


class SlackGreedyAgent(TunedGreedyAgent):
    """Greedy that takes risky items first: those whose worst-case cost would soon stop fitting.

    For each instance it tunes how far that outweighs the usual score: from not at all, to least
    slack first whatever the score. The arguments are those of `TunedGreedyAgent`. The best eight
    rules then play four times as many episodes.
    """

    def _tune(self, instance: Instance, count: int) -> GreedyRule:
        return self._best_of_two_rounds(SLACK_RULES, instance, count)


class ProbeGreedyAgent(TunedGreedyAgent):
    """Greedy with a bonus for information about the scenario, which fades as the budget is spent.

    It tunes the bonus, its fading and the exponent for each instance, as `SlackGreedyAgent` does.
    Where the items are independent there is nothing to learn, and it plays like `TunedGreedyAgent`.
    """

    def _tune(self, instance: Instance, count: int) -> GreedyRule:
        if scenario_count(instance) == 0:
            return super()._tune(instance, count)
        return self._best_of_two_rounds(PROBE_RULES, instance, count)


class ChainProbeAgent(ProbeGreedyAgent):
    """`ProbeGreedyAgent` on chains. It finds the rule for rollouts that guess a value."""

    _follows_chains = True


def _mean_value(
    agent: GreedyAgent, instance: Instance, episodes: EpisodeBatch, streams: Array
) -> float:
    agent.reset_batch(instance, [np.random.default_rng(0)] * len(streams))
    histories = np.zeros(len(streams), np.int64)  # equal where episodes have seen the same

    def policy(is_running: Array) -> Array:
        # A rule picks alike after equal histories, so it is asked in only one of those episodes.
        longer = histories * (instance.n_states + 1) + episodes.progress["state"]
        _, examples, histories[:] = np.unique(longer, return_index=True, return_inverse=True)
        is_asked = np.zeros((len(streams), 1), np.int8)
        is_asked[examples, 0] = is_running[examples]
        return agent.choose(episodes.states, episodes.masks * is_asked)[examples][histories]

    episodes.play(streams, policy)
    return float(episodes.progress["value"].mean())
