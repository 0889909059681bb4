"""What a policy trains on, and on which instances it is scored meanwhile."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from cssmp_env import SUITES, InputError, Instance, Mixture
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.generators.mixture import InstanceGenerator
from cssmp_env.instance import affordable_items
from cssmp_env.suites import Suite, as_suite, is_released, joint_checksum
from cssmp_env.utils.randomness import generator_for, named_key

from ..evaluation.identity import exact_digest
from . import broad
from .validation import BroadValidation, Validation

Suites = str | Suite | InstanceGenerator | Sequence[str | Suite | InstanceGenerator]

SYNTHETIC_INSTANCES = 80


@dataclass
class Curriculum:
    """The instances that a policy trains on, and those that it is scored on.

    Attributes:
        identity: Plain data that tells this curriculum from others.
        validation: What chooses among the checkpoints. It never has a suite's test instances.
        sizes: The numbers of items that the training instances have.
        env_arguments: The arguments by which `SB3VecEnv` draws the training instances.
        held_out: The suites, or the instance, on which the learning curve is recorded.
    """

    identity: dict[str, Any]
    validation: Validation
    sizes: set[int] = field(default_factory=set)
    env_arguments: dict[str, Any] = field(default_factory=dict)
    held_out: list[Suite | Instance] = field(default_factory=list)


class BroadCurriculum(Curriculum):
    """Trains on the settings of `broad`, and validates on its suites and on synthetic instances."""

    def __init__(self) -> None:
        groups = {}
        for name in broad.SUITE_SHARES:
            instances = list(SUITES[name].instances("train").values())
            stride = max(len(instances) // 10, 1)  # for about ten of each suite
            groups[name] = instances[::stride]
        rng = generator_for(named_key("broad validation"))
        synthetic = [
            broad.synthetic_setting(rng).generator(rng) for _ in range(SYNTHETIC_INSTANCES)
        ]
        super().__init__({"broad": broad.VERSION}, BroadValidation(groups, synthetic))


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
        validation=Validation(groups),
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
        validation=Validation({"this instance": [instance]}),
        sizes={instance.n_items},
        env_arguments={"instance": instance},
        held_out=[instance],
    )
