"""What a policy trains on, and how it is scored: during training, and against the rules after it.

A suite's test instances are never touched.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import SUITES, InputError, InputNotice, Instance, Mixture
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.generators.mixture import InstanceGenerator
from cssmp_env.instance import affordable_items
from cssmp_env.suites import Suite, as_suite, is_released, joint_checksum
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from ..base import Agent
from ..evaluation.estimates import about_narrow_intervals
from ..evaluation.evaluate import evaluate
from ..evaluation.identity import exact_digest
from ..evaluation.results import Results
from ..registry import make_agent
from . import broad

Suites = str | Suite | InstanceGenerator | Sequence[str | Suite | InstanceGenerator]

USUAL_ITEMS = 100  # With more items, the numbers of steps and of episodes shrink in proportion.
SYNTHETIC = "synthetic"  # the name of a validation group
SYNTHETIC_INSTANCES = 80
MAX_BROAD_EPISODES = 16
# Among rules that earn the same, the first is named.
SIMPLE_RULES = (
    "greedy-gain",
    "greedy-ratio-of-means",
    "greedy-mean-ratio",
    "greedy-tuned",
    "greedy-slack",
    "greedy-probe",
    "greedy-chain",
)


@dataclass
class Curriculum:
    """The instances that a policy trains on, and those that it is validated on.

    Attributes:
        identity: Plain data that tells this curriculum from others.
        groups: The validation instances, by the name of their suite.
        sizes: The numbers of items that the training instances have.
        env_arguments: The arguments by which `SB3VecEnv` draws the training instances.
        held_out: The suites, or the instance, on which the learning curve is recorded.
    """

    identity: dict[str, Any]
    groups: dict[str, list[Instance]]
    sizes: set[int] = field(default_factory=set)
    env_arguments: dict[str, Any] = field(default_factory=dict)
    held_out: list[Suite | Instance] = field(default_factory=list)
    _reference_returns: dict[str, Array] = field(default_factory=dict, init=False)

    def validate(self, agent: Agent, training_steps: int) -> float:
        """Score an agent on the validation instances.

        Args:
            agent: The policy so far.
            training_steps: The length of the whole run. A longer run affords more episodes, and
                needs them, since its checkpoints differ by less.

        Returns:
            The agent's return over the reference rule's on the same episodes, averaged over the
            instances.
        """
        instances = [instance for group in self.groups.values() for instance in group]
        total = np.clip(training_steps // 250, 500, 8000)
        episodes = _episodes_per_instance(total, len(instances), max(self.sizes))
        returns, reference = self._mean_returns(agent, "all", instances, episodes)
        shares = np.divide(returns, reference, out=np.ones_like(returns), where=reference > 0)
        return float(shares.mean())

    def _mean_returns(
        self, agent: Agent, group: str, instances: list[Instance], episodes: int
    ) -> tuple[Array, Array]:
        """Return the mean return on each instance, of the agent and of the reference rule."""

        def play(player: Agent) -> Array:
            results = _evaluate_quietly({"agent": player}, instances, episodes, "validation")
            return results.returns["agent"].mean(axis=1)

        if group not in self._reference_returns:
            # Stored scores are shares of this rule's return, so it must never change.
            # `greedy-tuned` earns nothing where the first stage of each chain loses.
            has_stages = any(instance.prerequisites for instance in instances)
            rule = make_agent("greedy-chain" if has_stages else "greedy-tuned")
            self._reference_returns[group] = play(rule)
        return play(agent), self._reference_returns[group]


class BroadCurriculum(Curriculum):
    """Trains on the settings of `broad`, and validates on its suites and on synthetic instances."""

    def __init__(self) -> None:
        super().__init__(identity={"broad": broad.VERSION}, groups={})
        for name in broad.SUITE_SHARES:
            instances = list(SUITES[name].instances("train").values())
            stride = max(len(instances) // 10, 1)  # for about ten of each suite
            self.groups[name] = instances[::stride]
        rng = generator_for(named_key("broad validation"))
        self._synthetic = [
            broad.synthetic_setting(rng).generator(rng) for _ in range(SYNTHETIC_INSTANCES)
        ]

    def validate(self, agent: Agent, training_steps: int) -> float:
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


def curriculum_for(
    suites: Suites | None, instance: Instance | PathLike | None, is_broad: bool
) -> Curriculum:
    """Return the curriculum that `train`'s arguments `suites`, `instance` and `broad` ask for."""
    if is_broad:
        if suites is not None or instance is not None:
            raise InputError(
                "`broad=True` draws its own instances, so it takes no suite and no instance"
            )
        return BroadCurriculum()
    if instance is None:
        return _curriculum_of_suites(suites)
    if suites is not None:
        raise InputError("train on suites or on an instance, not both")
    return _curriculum_of_instance(as_instance(instance))


def _curriculum_of_suites(given: Suites | None) -> Curriculum:
    """Train on fresh instances from each suite's settings, and validate on its train instances."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    sources: Any = given if is_several or given is None else [given]
    suites = [as_suite(source) for source in sources or ["recommendation"]]
    generator = Mixture(suite.generator for suite in suites)

    identities: dict[Suite, str] = {}
    train_instances: dict[str, list[Instance]] = {}
    held_out: list[Suite | Instance] = []
    for suite in dict.fromkeys(suites):
        instances = list(suite.instances("train").values())
        if is_released(suite):
            title = suite.name
            identities[suite] = f"{suite.name}-v{suite.version}"
        else:  # A user's suite can change under its name.
            title = f"{suite.name} {joint_checksum(one.checksum for one in instances)}"
            identities[suite] = title
        if title not in train_instances:
            train_instances[title] = instances
            held_out.append(suite)

    groups = {}
    for title, instances in train_instances.items():
        stride = math.ceil(len(instances) * len(train_instances) / 150)  # for about 150 in all
        groups[title] = instances[::stride]
    return Curriculum(
        identity={"suites": [identities[suite] for suite in suites]},
        groups=groups,
        sizes={one.n_items for instances in train_instances.values() for one in instances},
        env_arguments={"generator": generator},
        held_out=held_out,
    )


def _curriculum_of_instance(instance: Instance) -> Curriculum:
    if not affordable_items(instance).any():
        raise InputError(
            "there is nothing to learn: no item's worst-case cost fits the instance's budget"
        )
    return Curriculum(
        identity={"instance": instance.checksum, "digest": exact_digest(instance)},
        groups={"this instance": [instance]},
        sizes={instance.n_items},
        env_arguments={"instance": instance},
        held_out=[instance],
    )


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


def compare_with_best_rule(model: Agent, instances: list[Instance]) -> RuleComparison:
    """Play a model and every simple rule on the same fresh episodes.

    Args:
        model: The trained agent.
        instances: Instances of one suite, whose returns are in like units.

    Returns:
        The model's lead over the rule that earned most.
    """
    most_items = max(instance.n_items for instance in instances)
    episodes = _episodes_per_instance(4000, len(instances), most_items)
    agents: dict[str, Agent] = {name: make_agent(name) for name in SIMPLE_RULES}
    # The model was chosen for doing well on the validation episodes, so it is compared on others.
    results = _evaluate_quietly(
        {"model": model, **agents}, instances, episodes, "comparison with the best rule"
    )
    means = {name: float(results.returns[name].mean()) for name in SIMPLE_RULES}
    best = max(SIMPLE_RULES, key=means.__getitem__)
    lead = results.difference("model", best)
    doubts = about_narrow_intervals({name: results.record(name) for name in (best, "model")})
    return RuleComparison(best, means[best], lead.mean, lead.low, lead.high, bool(doubts))


def _episodes_per_instance(total: float, n_instances: int, n_items: int) -> int:
    """Share out a number of episodes, which shrinks in proportion for large instances."""
    affordable = total * min(USUAL_ITEMS / n_items, 1)
    return max(int(affordable) // n_instances, 10)


def _evaluate_quietly(
    agents: dict[str, Agent], instances: list[Instance], episodes: int, purpose: str
) -> Results:
    """Evaluate on the purpose's own seed, without a bar or notices about a table that none sees."""
    seed = named_key(purpose) % 2**63
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        return evaluate(agents, instances, episodes, seed, progress=False)
