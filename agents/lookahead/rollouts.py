"""Rollouts: simulated play of a policy from a given point of an episode to its end."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.state import new_episode, with_states
from cssmp_env.instance import problem_of
from cssmp_env.utils.arrays import Array

from ..greedy.rules import GreedyRule
from .deadline import SLICE_WORK, Deadline

NO_ORDER = np.zeros(0, np.int64)
LEAST_ROLLOUT_WORK = 100.0


class Policy(NamedTuple):
    """Goes down `order` and picks each item that is legal, and is then greedy by `rule`."""

    order: Array
    rule: GreedyRule

    @classmethod
    def greedy(cls, rule: GreedyRule) -> "Policy":
        """Return the policy that is greedy from its first pick."""
        return cls(NO_ORDER, rule)

    def after(self, item: int) -> "Policy":
        """Return the policy that picks this item first."""
        return Policy(np.append(item, self.order), self.rule)


class Rollouts(ABC):
    """Plays policies on from a realization, on hidden states that the caller has made up.

    Attributes:
        deadline: When `run` must give up.
        states: The (n,) realization.
        remaining_budget: What remains there.
        legal_items: The items that are legal there.
        work: The arithmetic steps spent so far.
        last_picks: After `run`, the items that were picked in its last rollout.
    """

    def __init__(self, instance: Instance, states: Array, deadline: Deadline) -> None:
        self.instance = instance
        self.deadline = deadline
        self._problem = problem_of(instance)
        self._origin = episode_after(self._problem, states)
        self._episode = with_states(new_episode(self._problem), self._origin.states)
        self._picks = np.zeros(instance.n_items + 1, np.int64)
        self.states = self._origin.states
        self.remaining_budget = int(self._origin.remaining_budget[0])
        self.legal_items = np.flatnonzero(instance.legal(states))
        self.work = 0.0
        self.last_picks = NO_ORDER
        self._rollouts_per_slice = 1

    def run(self, policy: Policy, samples: Array) -> Array:
        """Return the policy's (m,) further returns on (m, n) hidden states.

        Raises:
            OutOfTimeError: If the deadline comes first.
        """
        if not self.deadline.is_set:
            return self._run(policy, samples)
        returns = np.empty(len(samples))
        done = 0
        while done < len(samples):
            self.deadline.check()
            batch = samples[done : done + self._rollouts_per_slice]
            work_before = self.work
            returns[done : done + len(batch)] = self._run(policy, batch)
            done += len(batch)
            work_each = max((self.work - work_before) / len(batch), LEAST_ROLLOUT_WORK)
            affordable = min(SLICE_WORK, self.deadline.affordable_work()) / work_each
            self._rollouts_per_slice = min(max(int(affordable), 1), 2 * self._rollouts_per_slice)
        return returns

    @abstractmethod
    def _run(self, policy: Policy, samples: Array) -> Array:
        """Do as `run`, without a look at the clock."""

    @abstractmethod
    def ranking(self, rule: GreedyRule) -> Array:
        """Return the items that a greedy rule would consider now, best first."""

    def first_pick(self, policy: Policy, allowed: Array) -> int:
        """Return the policy's pick among the (n,) `allowed` items, or n if it would stop."""
        preferences = np.append(policy.order, self.ranking(policy.rule))
        allowed_preferences = preferences[allowed[preferences]]
        if len(allowed_preferences) == 0:
            return len(allowed)
        return int(allowed_preferences[0])

    def work_per_rollout(self, policy: Policy, samples: Array) -> float:
        """Return the work of one rollout of the policy, as measured on a few."""
        trial_samples = samples[:4]
        work_before = self.work
        self.run(policy, trial_samples)
        return max((self.work - work_before) / len(trial_samples), LEAST_ROLLOUT_WORK)
