"""Values first picks by sampling, with one of `lookahead`'s base policies after them.

It stands in where the optimum is out of reach. A planner itself would be too slow for the many
thousands of episodes that comparisons need.
"""

from dataclasses import replace

import numpy as np

from cssmp_agents.assumptions import suits_lazy_rollouts
from cssmp_agents.greedy.scoring import new_score_table
from cssmp_agents.lookahead.base_policies import find_base_policies
from cssmp_agents.lookahead.belief_rollouts import BeliefRollouts
from cssmp_agents.lookahead.lazy_rollouts import LazyRollouts
from cssmp_agents.lookahead.rollout_search import SAMPLE_WORK
from cssmp_agents.lookahead.rollouts import Policy, Rollouts
from cssmp_agents.samples import states_from
from cssmp_env.instance import problem_of
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from .figures import Method
from .outset import Outset

TUNING_WORK = 1e8  # in arithmetic steps, as in work.py
TUNING_EPISODES = 1024
FEWEST_EPISODES = 30
MOST_EPISODES = 4000
MOST_SAMPLED_STATES = 2**22  # episodes × items


class QuickPlay:
    """Quick policies, and the random numbers of all their episodes.

    Every first pick, budget and moved estimate meets the same random numbers, so their differences
    are far less noisy than they are themselves. The policies are tuned on others.

    Attributes:
        is_exact: Whether the instance has no chance in it, so that one episode tells all.
        policy: The best base policy for the instance as it stands.
        greedy_policy: Its greedy rule alone. Unlike a fixed order, that reacts to a moved estimate.
        work_per_episode: About the arithmetic steps of an episode.
    """

    def __init__(self, outset: Outset, seed: int) -> None:
        instance = outset.instance
        self.is_exact = instance.is_deterministic
        self._is_lazy = suits_lazy_rollouts(instance)
        self._tuning_key = named_key("plan tuning", seed)
        affordable = max(MOST_SAMPLED_STATES // instance.n_items, FEWEST_EPISODES)
        shape = (1 if self.is_exact else min(affordable, MOST_EPISODES), instance.n_items + 1)
        self._uniforms = generator_for(named_key("plan comparisons", seed)).random(shape)

        self.policy = self.tuned_to(outset)
        self.greedy_policy = Policy.greedy(self.policy.rule)
        rollouts, samples = self._rollouts(outset, self._uniforms[:FEWEST_EPISODES])
        self.work_per_episode = rollouts.work_per_rollout(self.greedy_policy, samples)
        self.work_per_episode += SAMPLE_WORK * instance.n_items

    def tuned_to(self, outset: Outset) -> Policy:
        """Return the best base policy for an outset's instance."""
        rng = generator_for(self._tuning_key)
        uniforms = rng.random(self._uniforms[:TUNING_EPISODES].shape)
        from_the_start = replace(outset, states=np.zeros_like(outset.states))
        rollouts, samples = self._rollouts(from_the_start, uniforms)
        return find_base_policies(rollouts, samples, rng, TUNING_WORK)[0]

    def affordable_episodes(self, work: float) -> int:
        """Return how many episodes to play for a figure that may take so many steps."""
        return min(max(int(work / self.work_per_episode), FEWEST_EPISODES), len(self._uniforms))

    def method(self, episodes: int, left_out: int = 0) -> Method:
        """Describe a comparison that played so many episodes for each figure."""
        return Method(
            is_optimal=False, episodes=None if self.is_exact else episodes, left_out=left_out
        )

    def returns(self, outset: Outset, policy: Policy, episodes: int) -> Array:
        """Return the (m,) further returns of a policy."""
        rollouts, samples = self._rollouts(outset, self._uniforms[:episodes])
        return rollouts.run(policy, samples)

    def returns_after(
        self, outset: Outset, actions: list[int], policy: Policy, episodes: int
    ) -> Array:
        """Return the (k, m) further returns of k legal first actions, each followed by a policy."""
        rollouts, samples = self._rollouts(outset, self._uniforms[:episodes])
        returns = np.zeros((len(actions), episodes))
        for row, action in enumerate(actions):
            if action != outset.stop:
                returns[row] = rollouts.run(policy.after(action), samples)
        return returns

    def _rollouts(self, outset: Outset, uniforms: Array) -> tuple[Rollouts, Array]:
        """Return the rollouts from an outset, and the (m, n) hidden states of these numbers."""
        instance = outset.instance
        if self._is_lazy:
            samples = states_from(problem_of(instance, with_objective=False), uniforms)
            return LazyRollouts(instance, outset.states), samples
        rollouts = BeliefRollouts(instance, outset.states, new_score_table(instance))
        return rollouts, rollouts.draw(uniforms)
