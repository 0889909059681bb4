"""What a policy trains on, and how it is validated meanwhile."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cssmp_env import InputError, InputNotice, Instance, Mixture
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.generators.mixture import InstanceGenerator
from cssmp_env.instance import affordable_items
from cssmp_env.suites import Suite, as_suite, is_released, joint_checksum
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import named_key

from ..base import Agent
from ..evaluation.evaluate import evaluate
from ..evaluation.identity import exact_digest
from ..evaluation.results import Results
from ..learned.model_files import RAW
from ..registry import make_agent

Suites = str | Suite | InstanceGenerator | Sequence[str | Suite | InstanceGenerator]

VALIDATION_SEED = named_key("validation") % 2**63  # Nobody scores on this seed.
VALIDATION_INSTANCES = 150
# A validation plays this many episodes in all, and fewer in proportion above USUAL_ITEMS.
TRAINING_STEPS_PER_EPISODE = 250
MIN_EPISODES = 500
MAX_EPISODES = 8000
USUAL_ITEMS = 100
MIN_EPISODES_PER_INSTANCE = 10
# Validation scores are stored as shares of this rule's return, so it must never change.
REFERENCE_RULE = "greedy-tuned"
REFERENCE_RULE_FOR_STAGES = "greedy-chain"  # The other earns nothing where each first stage loses.


class Curriculum:
    """Fresh instances from the settings of some suites, or one instance.

    A suite's test instances are never touched.

    Args:
        suites: Suites, their names or generators, which are drawn from equally often.
        instance: One instance, or its file, in place of suites.
        features: The version of the item features, or `RAW` for raw observations.

    Attributes:
        env_arguments: The keyword arguments for `SB3VecEnv`.
        identity: Plain data that tells this curriculum from others.
        groups: The validation instances, by the name of their suite.
        held_out: The suites, or the instance, on which the learning curve is recorded.
        least_items: The number of items in the smallest instance.
        most_items: The number of items in the largest instance.
    """

    def __init__(
        self,
        suites: Suites | None,
        instance: Instance | PathLike | None,
        features: int = 1,
    ) -> None:
        self.features = features
        self.env_arguments: dict[str, Any] = {}
        self.identity: dict[str, Any] = {}
        self.held_out: list[Suite | Instance] = []
        self._reference_returns: Array | None = None
        if instance is None:
            candidates = self._use_suites(suites)
        elif suites is None:
            candidates = self._use_instance(as_instance(instance))
        else:
            raise InputError("train on suites or on an instance, not both")
        if features != 1:  # Version 1 goes unrecorded, so that the oldest checkpoints still match.
            self.env_arguments["features"] = features
            self.identity["features"] = features
        if features == RAW:
            self.env_arguments["raw"] = "all"

        sizes = [candidate.n_items for group in candidates.values() for candidate in group]
        self.least_items = min(sizes)
        self.most_items = max(sizes)
        self.groups: dict[str, list[Instance]] = {}
        for name, group in candidates.items():
            stride = math.ceil(len(group) * len(candidates) / VALIDATION_INSTANCES)
            self.groups[name] = group[::stride]

    def validate(self, agent: Agent, training_steps: int) -> float:
        """Scores an agent on the validation instances.

        Args:
            agent: The policy so far.
            training_steps: The length of the whole run. A longer run affords more episodes, and
                needs them, since its checkpoints differ by less.

        Returns:
            The agent's return over `REFERENCE_RULE`'s on the same episodes, averaged over the
            instances. If any has prerequisites, the rule is `REFERENCE_RULE_FOR_STAGES`.
        """
        instances = [instance for group in self.groups.values() for instance in group]
        total = np.clip(training_steps // TRAINING_STEPS_PER_EPISODE, MIN_EPISODES, MAX_EPISODES)
        episodes = episodes_per_instance(total, len(instances), self.most_items)
        if self._reference_returns is None:
            has_stages = any(instance.prerequisites for instance in instances)
            rule = make_agent(REFERENCE_RULE_FOR_STAGES if has_stages else REFERENCE_RULE)
            self._reference_returns = mean_returns(rule, instances, episodes)
        reference = self._reference_returns
        returns = mean_returns(agent, instances, episodes)
        shares = np.divide(returns, reference, out=np.ones_like(returns), where=reference > 0)
        return float(shares.mean())

    def _use_suites(self, given: Suites | None) -> dict[str, list[Instance]]:
        """Trains on these suites, and returns the train instances of each."""
        is_several = isinstance(given, Iterable) and not isinstance(given, str)
        sources: Any = given if is_several or given is None else [given]
        suites = [as_suite(source) for source in sources or ["recommendation"]]
        self.env_arguments["generator"] = Mixture(suite.generator for suite in suites)
        identities: dict[Suite, str] = {}
        groups: dict[str, list[Instance]] = {}
        for suite in dict.fromkeys(suites):
            instances = list(suite.instances("train").values())
            if is_released(suite):
                title = suite.name
                identities[suite] = f"{suite.name}-v{suite.version}"
            else:  # A user's suite can change under its name.
                title = f"{suite.name} {joint_checksum(one.checksum for one in instances)}"
                identities[suite] = title
            if title not in groups:
                groups[title] = instances
                self.held_out.append(suite)
        self.identity["suites"] = [identities[suite] for suite in suites]
        return groups

    def _use_instance(self, instance: Instance) -> dict[str, list[Instance]]:
        """Trains on this instance, and returns it as the only group."""
        if not affordable_items(instance).any():
            raise InputError(
                "there is nothing to learn: no item's worst-case cost fits the instance's budget"
            )
        self.env_arguments.update(instance=instance, features=True)
        self.identity.update(instance=instance.checksum, digest=exact_digest(instance))
        self.held_out.append(instance)
        return {"this instance": [instance]}


def episodes_per_instance(total: float, n_instances: int, n_items: int) -> int:
    """Shares out a number of episodes, which shrinks in proportion for large instances."""
    affordable = total * min(USUAL_ITEMS / n_items, 1)
    return max(int(affordable) // n_instances, MIN_EPISODES_PER_INSTANCE)


def mean_returns(agent: Agent, instances: list[Instance], episodes: int) -> Array:
    """Returns the agent's mean return on each instance, over the validation episodes."""
    results = evaluate_quietly({"agent": agent}, instances, episodes, VALIDATION_SEED)
    return results.returns["agent"].mean(axis=1)


def evaluate_quietly(
    agents: dict[str, Agent], instances: list[Instance], episodes: int, seed: int
) -> Results:
    """Evaluates without a progress bar, and without notices about a table that nobody sees."""
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        return evaluate(agents, instances, episodes, seed, progress=False)
