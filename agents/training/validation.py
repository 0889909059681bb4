"""Scores a policy on the validation instances: in training, and against the rules after it."""

import dataclasses
import math
import warnings
from typing import NamedTuple

import numpy as np

from cssmp_env import InputNotice, Instance
from cssmp_env.objectives.built_in import is_built_in_objective
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import named_key

from ..assumptions import element_count, scenario_count
from ..base import Agent
from ..evaluation.adjusting.guesses import KeptGuesses
from ..evaluation.adjusting.rollout_guess import rollout_count
from ..evaluation.estimates import about_narrow_intervals
from ..evaluation.evaluate import evaluate
from ..evaluation.results import Results
from ..registry import make_agent

USUAL_ITEMS = 100  # With more items, the numbers of steps and of episodes shrink in proportion.
SYNTHETIC = "synthetic"  # the name of a validation group
MAX_BROAD_EPISODES = 16
LEAST_WORK_BESIDE = 10**6  # steps × items; a second or two of training
# How many raw episodes an adjusted one is worth in telling two policies apart. We measured 1 to 4
# on `facility`, `recommendation` and `active-learning`, and 20 or more on other suites.
WORTH_OF_ADJUSTING = 3
SMALL_BATCH = 30  # An instance's episodes are played together, and fewer would take nearly as long.
# Among rules that earn the same, the first is named.
SIMPLE_RULES = (
    "greedy-gain",
    "greedy-ratio-of-means",
    "greedy-mean-ratio",
    "greedy-tuned",
    "greedy-slack",
    "greedy-probe",
    "greedy-chain",
    "greedy-rare",
)


class Validation:
    """Scores one checkpoint after another, on the same episodes.

    Args:
        groups: The validation instances, by the name of their suite.
    """

    def __init__(self, groups: dict[str, list[Instance]]) -> None:
        self.groups = groups
        self._instances = [instance for group in groups.values() for instance in group]
        self._reference_returns: dict[str, Array] = {}
        self._guesses = KeptGuesses(may_solve=False)

    @property
    def can_adjust(self) -> bool:
        """Whether every instance can afford adjusted returns."""
        return all(rollout_count(instance) > 0 for instance in self._instances)

    def suits_another_process(self, training_steps: int | None) -> bool:
        """Return whether to score beside a run of this length, or of the default length.

        A process takes seconds to start, and a user's own objective may not work in it.
        """
        most_items = max(instance.n_items for instance in self._instances)
        is_short = training_steps is not None and training_steps * most_items < LEAST_WORK_BESIDE
        are_built_in = all(is_built_in_objective(one.objective) for one in self._instances)
        return are_built_in and not is_short

    def score(self, agent: Agent, training_steps: int, adjust: bool) -> float:
        """Score an agent. Only scores with the same `training_steps` and `adjust` compare.

        Args:
            agent: The policy so far.
            training_steps: The length of the whole run. A longer run affords more episodes, and
                needs them, since its checkpoints differ by less.
            adjust: Whether to use adjusted returns, and so fewer episodes and instances.

        Returns:
            The agent's return over the reference rule's on the same episodes, averaged over the
            instances.
        """
        total = np.clip(training_steps // 250, 500, 8000)
        instances = self._instances
        if adjust:
            total //= WORTH_OF_ADJUSTING
            stride = max(round(len(instances) * SMALL_BATCH / total), 1)
            instances = [one for group in self.groups.values() for one in group[::stride]]
        episodes = _episodes_per_instance(total, instances)
        returns, reference = self._mean_returns(agent, "all", instances, episodes, adjust)
        shares = np.divide(returns, reference, out=np.ones_like(returns), where=reference > 0)
        return float(shares.mean())

    def _mean_returns(
        self,
        agent: Agent,
        group: str,
        instances: list[Instance],
        episodes: int,
        adjust: bool = False,
    ) -> tuple[Array, Array]:
        """Return the mean return on each instance, of the agent and of the reference rule."""

        def play(player: Agent) -> Array:
            with self._guesses:
                results = _play({"agent": player}, instances, episodes, "validation", adjust)
            return results.returns["agent"].mean(axis=1)

        if group not in self._reference_returns:
            # Stored scores are shares of this rule's return, so it must never change.
            # `greedy-tuned` earns nothing where the first stage of each chain loses.
            has_stages = any(instance.prerequisites for instance in instances)
            rule = make_agent("greedy-chain" if has_stages else "greedy-tuned")
            self._reference_returns[group] = play(rule)
        return play(agent), self._reference_returns[group]


class BroadValidation(Validation):
    """The validation of the broad recipe, by raw returns.

    Args:
        groups: Instances of each suite, by its name.
        synthetic: Instances of the recipe's own settings.
    """

    can_adjust = False

    def __init__(self, groups: dict[str, list[Instance]], synthetic: list[Instance]) -> None:
        super().__init__(groups)
        self._synthetic = synthetic

    def score(self, agent: Agent, training_steps: int, adjust: bool) -> float:
        """Return an agent's score: half from the synthetic instances, and half from the suites."""
        episodes = int(np.clip(training_steps // 250_000, 1, MAX_BROAD_EPISODES))
        shares = self.shares(agent, episodes)
        synthetic_share = shares.pop(SYNTHETIC)
        suites_share = float(np.mean(list(shares.values())))
        return (synthetic_share + suites_share) / 2

    def shares(self, agent: Agent, episodes: int) -> dict[str, float]:
        """Score an agent on each validation group.

        Args:
            agent: The policy so far.
            episodes: The number of episodes for each synthetic instance. It must be the same in
                every call. The suites' instances get a multiple of it.

        Returns:
            The agent's return over the reference rule's, for each suite and for `SYNTHETIC`.
        """
        # Episodes go where returns are noisy and cheap to get.
        factors = {
            "active-learning": 2,
            "recommendation": 4,
            "prospects": 64,
            "prospects-small": 64,
        }
        shares = {}
        for name, instances in self.groups.items():
            suite_episodes = episodes * factors.get(name, 16)
            returns, reference = self._mean_returns(agent, name, instances, suite_episodes)
            shares[name] = float(returns.sum() / reference.sum())

        # Synthetic instances count alike, whatever their units. Where the reference rule earns
        # next to nothing, a ratio could be anything, so the ratios are clipped.
        returns, reference = self._mean_returns(agent, SYNTHETIC, self._synthetic, episodes)
        ratios = returns[reference > 0] / reference[reference > 0]
        shares[SYNTHETIC] = float(np.clip(ratios, 0, 1.5).mean())
        return shares


class RuleComparison(NamedTuple):
    """A model's lead over the simple rule with the highest mean return on the same episodes."""

    rule: str
    rule_return: float
    lead: float
    low: float  # The lead's paired 95% confidence interval runs from `low` to `high`.
    high: float
    may_be_too_narrow: bool = False  # whether the episodes may have missed a rare outcome

    def __str__(self) -> str:
        rule = f"{self.rule}, the best simple rule"
        if self.rule_return <= 0:  # A share of it would mean nothing.
            model_return = self.rule_return + self.lead
            return f"{model_return:.4g}, against {self.rule_return:.4g} for {rule}"
        share = 1 + self.lead / self.rule_return
        if math.isnan(self.low):  # the episodes were too alike to give an interval
            return f"{share:.1%} of {rule}"
        low = 1 + self.low / self.rule_return
        high = 1 + self.high / self.rule_return
        interval = f"95% interval {low:.1%} to {high:.1%}"
        if self.may_be_too_narrow:
            interval += ", which may be too narrow"
        return f"{share:.1%} of {rule} ({interval})"


def play_simple_rules(groups: dict[str, list[Instance]]) -> dict[str, Results]:
    """Return every simple rule's results on each group of instances, for any number of models."""
    results = {}
    for group, instances in groups.items():
        rules: dict[str, Agent] = {name: make_agent(name) for name in SIMPLE_RULES}
        if not any(scenario_count(instance) for instance in instances):
            del rules["greedy-probe"]  # It would tune and play just as `greedy-tuned` does.
        if not any(element_count(instance) for instance in instances):
            del rules["greedy-rare"]  # It would play as `greedy-ratio-of-means` does.
        results[group] = _play_comparison(rules, instances)
    return results


def compare_with_best_rule(
    model: Agent, instances: list[Instance], rules: Results
) -> RuleComparison:
    """Play a model on the episodes that the simple rules have played.

    Args:
        model: The trained agent.
        instances: Instances of one suite, whose returns are in like units.
        rules: What `play_simple_rules` gave for those.

    Returns:
        The model's lead over the rule that earned most.
    """
    own = _play_comparison({"model": model}, instances)
    results = dataclasses.replace(rules, records=own.records | rules.records)
    means = {name: float(results.returns[name].mean()) for name in rules.agents}
    best = max(means, key=means.__getitem__)
    lead = results.difference("model", best)
    doubts = about_narrow_intervals({name: results.record(name) for name in (best, "model")})
    return RuleComparison(best, means[best], lead.mean, lead.low, lead.high, bool(doubts))


def _play_comparison(agents: dict[str, Agent], instances: list[Instance]) -> Results:
    # The model was chosen for doing well on the validation episodes, so it is compared on others.
    episodes = _episodes_per_instance(4000, instances)
    return _play(agents, instances, episodes, "comparison with the best rule")


def _episodes_per_instance(total: float, instances: list[Instance]) -> int:
    """Share out a number of episodes, which shrinks in proportion for large instances."""
    most_items = max(instance.n_items for instance in instances)
    affordable = total * min(USUAL_ITEMS / most_items, 1)
    return max(int(affordable) // len(instances), 10)


def _play(
    agents: dict[str, Agent],
    instances: list[Instance],
    episodes: int,
    purpose: str,
    adjust: bool = False,
) -> Results:
    """Evaluate on the purpose's own seed, without a bar or notices about a table that none sees."""
    seed = named_key(purpose) % 2**63
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        results = evaluate(agents, instances, episodes, seed, progress=False, adjust=adjust)
        return results.adjusted() if adjust else results
