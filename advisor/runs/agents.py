"""The agents `fixed-order` and `auto`, and how any agent is asked about measured runs."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cssmp_agents.base import BatchAgent, is_built_in
from cssmp_agents.lookahead.agent import LookaheadAgent
from cssmp_agents.observations import LazyObservation, Observer
from cssmp_agents.samples import states_from, stratified
from cssmp_env import Instance
from cssmp_env.instance import problem_of
from cssmp_env.observations.builder import basic_entries
from cssmp_env.run_log import FIXED_ORDER, Runs
from cssmp_env.runtime.episode_batch import checked_action
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from .episode import MeasuredEpisode
from .method_choice import MIN_CASES, FittedMethods, methods_for, verdict
from .states import StateTables, nearest_states_of, runs_in, state_tables_of


class MethodAgent(BatchAgent):
    """Plays a method that is fitted to the instance's past cases, or without those a stand-in."""

    deterministic = True

    def warm_up(self) -> None:
        """Do nothing, since its own methods have no compiled loops."""

    def choose_by_measurements(self, seen: Runs, is_legal: Array) -> int:
        """Choose an action in one case of an instance with a run log.

        Args:
            seen: The (n,) true values and costs of the picks so far.
            is_legal: (n,) The items that may be picked.

        Returns:
            An item, or n to stop.
        """
        return self._method.choose(seen, is_legal)

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions, by the numbers that the states stand for."""
        if self._stand_in is not None:
            return self._stand_in.choose(states, masks)
        is_legal = masks[:, :-1] > 0
        payoffs, costs = runs_in(states, self._tables)
        seen = Runs(self._scoring.value_of(payoffs), costs)
        actions = np.full(len(states), self.instance.n_items)
        for row in np.flatnonzero(self._can_gain(payoffs, is_legal)):
            actions[row] = self.choose_by_measurements(seen.of_cases(row), is_legal[row])
        return actions

    def _plan(self, instance: Instance) -> None:
        methods = methods_for(instance)
        self._stand_in: BatchAgent | None = None
        if methods is None:
            self._stand_in = self._new_stand_in()
            self._stand_in.plan(instance)
        else:
            self._method = methods.method(self._method_name(methods))
            self._scoring = methods.terms.scoring
            self._tables = state_tables_of(instance)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        if self._stand_in is not None:
            self._stand_in.reset_batch(self.instance, rngs)

    def _can_gain(self, payoffs: Array, is_legal: Array) -> Array:
        """Return (m,) whether some legal item has a state that would add to the return."""
        highest = (self._tables.payoffs * self._tables.is_possible).max(axis=1)
        to_beat = 0.0 if self._scoring.adds_up else np.nan_to_num(payoffs).max(axis=1)[:, None]
        return (is_legal & (highest > to_beat)).any(axis=1)

    @abstractmethod
    def _method_name(self, methods: FittedMethods) -> str:
        """Return which of `METHODS` to play."""

    @abstractmethod
    def _new_stand_in(self) -> BatchAgent:
        """Return the agent for an instance without past cases."""


class FixedOrderAgent(MethodAgent):
    """Tries the items in one order, whatever their outcomes, and skips those that cannot fit.

    The order is built greedily by gain per cost: on the instance's past cases, or without those on
    cases drawn from its probabilities.
    """

    def _method_name(self, methods: FittedMethods) -> str:
        return FIXED_ORDER

    def _new_stand_in(self) -> BatchAgent:
        return SampledOrderAgent()


class AutoAgent(MethodAgent):
    """Plays the method that did best in cross-validation on the instance's past cases.

    Without past cases the instance's probabilities are all that is known, and it plays as
    `lookahead` does.
    """

    _has_warned = True  # its caveat is no warning, so it goes with results and not with each reset

    def caveat(self, instance: Instance) -> str:
        """Say in a line what it plays on this instance, and why."""
        methods = methods_for(instance)
        if methods is not None:
            return verdict(methods.validation(), methods.terms.budget)
        if instance.cases is None:
            return "the instance records no past cases, so the picks are those of lookahead"
        return (
            f"cross-validation needs {MIN_CASES} past cases with whole counts, one value per state "
            "and no rule but the budget, so the picks are those of lookahead"
        )

    def _method_name(self, methods: FittedMethods) -> str:
        return methods.validation().method

    def _new_stand_in(self) -> BatchAgent:
        return LookaheadAgent()


class SampledOrderAgent(BatchAgent):
    """Picks the first legal item of an order that is built on cases drawn from the instance.

    It plays by the instance's own rules, so unlike `FixedOrder` it suits any objective.
    """

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions; see `BatchAgent.choose`."""
        is_allowed = masks[:, self._actions] > 0
        is_allowed[:, -1] = True
        return self._actions[is_allowed.argmax(axis=1)]

    def _plan(self, instance: Instance) -> None:
        self._actions = np.array([*_sampled_order(instance), instance.n_items])


def _sampled_order(instance: Instance, n_samples: int = 64) -> list[int]:
    """Play sampled cases all at once, and add the item with the best gain per cost in each turn."""
    n_items = instance.n_items
    uniforms = stratified(generator_for(named_key("fixed order", 0)), n_samples, n_items + 1)
    samples = states_from(problem_of(instance, with_objective=False), uniforms)
    cases, counts = np.unique(samples, axis=0, return_counts=True)
    items = np.arange(n_items)
    costs = instance.costs[items, cases - 1]
    realizations = np.zeros_like(cases)
    remaining_budget = np.full((len(cases), 1), instance.budget)
    is_running = np.ones(len(cases), bool)

    order: list[int] = []
    while True:
        is_tried = np.zeros(cases.shape, bool)
        gains = np.zeros(cases.shape)
        for case in np.flatnonzero(is_running):
            is_tried[case] = instance.legal(realizations[case])
            gains[case] = instance.gains(realizations[case])[items, cases[case] - 1]
        is_tried[:, order] = False
        is_paid = is_tried & (costs <= remaining_budget)
        total_gains = counts @ (gains * is_paid)
        total_costs = counts @ (np.minimum(costs, remaining_budget) * is_tried).astype(float)
        is_candidate = is_tried.any(axis=0) & (total_gains >= 0)
        if not is_candidate.any():
            return order
        ratios = total_gains / np.maximum(total_costs, 1e-9)
        best = int(np.where(is_candidate, ratios, -1).argmax())
        order.append(best)
        realizations[:, best] = cases[:, best] * is_paid[:, best]
        remaining_budget -= (costs * is_paid)[:, [best]]
        is_running &= is_paid[:, best] | ~is_tried[:, best]


class MeasuredObservation(LazyObservation):
    """An observation with two further entries, which are not among its keys.

    They are "measured_values" and "measured_costs": (n,) the true numbers, with NaN for an item
    that has not been run. A failed run has a cost and no value.
    """

    measured: Runs | None = None

    def __missing__(self, name: str) -> Array:
        if self.measured is not None and name == "measured_values":
            return self.measured.values.copy()
        if self.measured is not None and name == "measured_costs":
            return self.measured.costs.copy()
        return super().__missing__(name)


class AgentOnRuns:
    """Lets any agent play a `MeasuredEpisode`.

    `fixed-order` and `auto` go by the measured numbers. Others are shown each run's nearest state.

    Args:
        agent: The agent. Its caller resets it.
        instance: An instance with a run log.
        listed: The optional entries that an observation lists.
        observer: Computes those entries. By default one is made when it is first needed.
    """

    def __init__(
        self,
        agent: Any,
        instance: Instance,
        listed: tuple[str, ...],
        observer: Observer | None = None,
    ) -> None:
        self._agent = agent
        self._instance = instance
        self._listed = listed
        self._observer = observer

    def choose(self, episode: MeasuredEpisode, is_offered: Array) -> int:
        """Return the agent's item, which need not be among the (n,) offered ones, or n to stop."""
        agent = self._agent
        if isinstance(agent, MethodAgent) and is_built_in(agent):
            return agent.choose_by_measurements(episode.seen, is_offered)
        states = self._states_shown(episode, is_offered)
        if isinstance(agent, BatchAgent):  # it works out the remaining budget from the states
            is_offered = is_offered & self._instance.legal(states)
        budget_share = episode.remaining_budget / (episode.terms.budget or 1)
        entries = basic_entries(
            states=states,
            budget_share=np.array([budget_share], np.float32),
            action_mask=np.append(is_offered, True).astype(np.int8),
        )
        self._observer = self._observer or Observer(self._instance)
        observation = MeasuredObservation(entries, self._observer, self._listed)
        observation.measured = episode.seen
        return checked_action(agent.act(observation), len(is_offered))

    @cached_property
    def _tables(self) -> StateTables:
        return state_tables_of(self._instance)

    def _states_shown(self, episode: MeasuredEpisode, is_offered: Array) -> Array:
        """Return the runs' nearest states, less the worst of them if those would use up the budget.

        The states' costs are only near the true ones. An agent that counts by them must neither
        stop while budget remains, nor be shown a realization that overspends.
        """
        picked = np.flatnonzero(episode.seen.exist)
        runs = Runs(episode.seen.values[picked], episode.seen.costs[picked])
        states = np.zeros(self._instance.n_items, np.int16)
        states[picked] = nearest_states_of(picked, runs, self._tables, episode.terms)
        payoffs = episode.terms.scoring.payoffs(runs.values)
        for item in picked[np.argsort(payoffs, kind="stable")]:
            if (is_offered & self._instance.legal(states)).any():
                break
            states[item] = 0
        return states
