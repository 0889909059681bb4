"""What a policy trains on, and how it is validated meanwhile."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance, Mixture, load_suite
from cssmp_env.engine import legal_items, named_key
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.arrays import Array

from ..evaluation.identity import exact_digest
from ..evaluation.runner import evaluate
from ..registry import make_agent

VALIDATION_SEED = named_key("validation") % 2**63  # no seed that anyone scores on
VALIDATION_INSTANCES, LEAST_EPISODES, MOST_EPISODES = 150, 500, 8000


class Curriculum:
    """Fresh instances from the settings of some suites, or one instance. A suite's test instances are never touched.

    Attributes:
        env_arguments: for `SB3VecEnv`.
        identity: plain data that tells this curriculum from others.
    """

    def __init__(
        self,
        suites: str | Sequence[str] | None,
        instance: Instance | PathLike | None,
        features: int = 1,
    ) -> None:
        self.env_arguments: dict[str, Any]
        self.identity: dict[str, Any]
        self._greedy_returns: Array | None = None
        if instance is None:
            names = [suites] if isinstance(suites, str) else suites or ["recommendation"]
            chosen = [load_suite(name) for name in names]
            self.env_arguments = {"generator": Mixture(suite.generator for suite in chosen)}
            self.identity = {"suites": [f"{suite.name}-v{suite.version}" for suite in chosen]}
            splits = [list(suite.instances("train").values()) for suite in dict.fromkeys(chosen)]
        elif suites is not None:
            raise InputError("train on suites or on an instance, not both")
        else:
            instance = as_instance(instance)
            if not legal_items(instance).any():
                raise InputError(
                    "there is nothing to learn: no item's worst-case cost fits the instance's budget"
                )
            self.env_arguments = {"instance": instance, "features": True}
            self.identity = {"instance": instance.checksum, "digest": exact_digest(instance)}
            splits = [[instance]]
        if features != 1:  # checkpoints from before there was a choice still match
            self.env_arguments["features"] = self.identity["features"] = features
        sizes = [one.n_items for split in splits for one in split]
        self.least_items, self.most_items = min(sizes), max(sizes)
        self._instances = [
            one
            for split in splits
            for one in split[:: math.ceil(len(split) * len(splits) / VALIDATION_INSTANCES)]
        ]

    def validate(self, agent: Any, training_steps: int) -> float:
        """The agent's return over `greedy-tuned`'s on the same episodes, averaged over the validation instances.

        A longer run affords more episodes, and needs them: its checkpoints differ by less.
        """
        total = np.clip(training_steps // 250, LEAST_EPISODES, MOST_EPISODES) * min(
            100 / self.most_items, 1
        )
        episodes = max(int(total) // len(self._instances), 10)
        if self._greedy_returns is None:
            self._greedy_returns = self._returns(make_agent("greedy-tuned"), episodes)
        returns, greedy = self._returns(agent, episodes), self._greedy_returns
        return float(np.divide(returns, greedy, out=np.ones_like(returns), where=greedy > 0).mean())

    def _returns(self, agent: Any, episodes: int) -> Array:
        results = evaluate(
            {"agent": agent}, self._instances, episodes, VALIDATION_SEED, progress=False
        )
        return results.returns["agent"].mean(axis=1)
