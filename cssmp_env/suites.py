"""Frozen benchmark suites: lists of settings, with recorded random numbers and pinned checksums."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType

import numpy as np

from .errors import InputError
from .generators.active_learning import COST_RULES, ActiveLearning
from .generators.deadline import Deadline
from .generators.facility import Facility
from .generators.knapsack import Knapsack
from .generators.mixture import Mixture
from .generators.overrun import Overrun
from .generators.prospects import Prospects
from .generators.recommendation import Recommendation
from .generators.recorded_draws import replayed
from .instance import Instance
from .utils.options import unknown

Generator = Callable[[np.random.Generator], Instance]
SPLITS = ("train", "test")


@dataclass(frozen=True, eq=False)
class Suite:
    """A benchmark as data. A change to its instances makes a new version, never an edit of this one."""

    name: str
    version: int
    description: str
    settings: Mapping[str, Generator]
    per_setting: int
    checksum: str  # of the test instances

    @property
    def env_id(self) -> str:
        return f"CSSMP-{self.name.title().replace('-', '')}-v0"

    @property
    def generator(self) -> Mixture:
        """Endless training instances from the same settings."""
        return Mixture(self.settings.values())

    def instances(self, split: str = "test") -> dict[str, Instance]:
        """The frozen instances by name. Score on "test"; tune and validate on "train"."""
        if split not in SPLITS:
            raise unknown("split", split, SPLITS)
        recorded = replayed(f"{self.name}-v{self.version}-{split}")
        instances = {
            f"{label}#{index}": generator(
                recorded or frozen_rng(split, self.name, self.version, label, index)
            )
            for label, generator in self.settings.items()
            for index in range(self.per_setting)
        }
        if split == "test" and (found := checksum_of(instances)) != self.checksum:
            raise InputError(
                f"suite {self.name!r} came out with checksum {found}, not the pinned {self.checksum}, so its scores "
                "would not compare with others'; reinstall cssmp"
            )
        return instances


def frozen_rng(split: str, *labels: object) -> np.random.Generator:
    """Envs seed generators with numbers below 2**64. The split is written above those bits, so none can coincide."""
    low_bits = int.from_bytes(hashlib.sha256(repr(labels).encode()).digest()[:8], "little")
    return np.random.Generator(np.random.PCG64((SPLITS.index(split) + 1) << 64 | low_bits))


def checksum_of(instances: Mapping[str, Instance]) -> str:
    return _joint_checksum(instance.checksum for instance in instances.values())


def suite_with(checksums: Iterable[str]) -> str | None:
    """The name and version of the suite whose test instances have these checksums, in this order."""
    joint = _joint_checksum(checksums)
    return next(
        (f"{suite.name}-v{suite.version}" for suite in SUITES.values() if suite.checksum == joint),
        None,
    )


def _joint_checksum(checksums: Iterable[str]) -> str:
    return hashlib.sha256("".join(checksums).encode()).hexdigest()[:16]


def load_suite(name: str) -> Suite:
    """A suite by name, or by name and version, as in "small-v1"."""
    for suite in SUITES.values():
        if str(name).lower() in (suite.name, f"{suite.name}-v{suite.version}"):
            return suite
    raise unknown("suite", name, SUITES)


def _suite(
    name: str, description: str, settings: dict[str, Generator], per_setting: int, checksum: str
) -> Suite:
    return Suite(name, 1, description, MappingProxyType(settings), per_setting, checksum)


def _active_learning_settings(preset: str) -> dict[str, Generator]:
    return {
        f"B={size} cost={rule}": ActiveLearning(size, rule, preset)
        for size in (3, 4, 5, 6)
        for rule in COST_RULES
    }


_forfeiting = partial(Prospects, overflow="forfeit")
_ALL = (
    _suite(
        "recommendation",
        "the paper's 18 topic-coverage settings; 100 items",
        {
            f"B={states} K={topics} alpha={alpha}": Recommendation(100, states, topics, alpha)
            for states in (3, 5)
            for topics in (5, 15, 30)
            for alpha in (0.1, 0.05, 0.01)
        },
        3,
        "173a783a887efa00",
    ),
    _suite(
        "small",
        "four families, all exactly solvable; 12 items",
        {
            "recommendation": Recommendation(12, 3, 5, 0.3, 30),
            "overrun": Overrun(12, 12, 0.05, 0.1, 25),
            "knapsack": Knapsack(12, 0.15, 50),
            "facility": Facility(12, 3, 24, 0.2, 50),
        },
        6,
        "84283e68370c1e39",
    ),
    _suite(
        "overrun",
        "rare cost overruns, so order matters; 40 items",
        {"overrun": Overrun()},
        20,
        "9ea45966878554cb",
    ),
    _suite(
        "knapsack",
        "stochastic knapsack with ratio traps; 60 items",
        {f"size={size}": Knapsack(size=size) for size in (0.04, 0.06)},
        10,
        "fee3713ccd70f145",
    ),
    _suite(
        "facility",
        "facility location with uncertain reach; 60 sites",
        {f"size={size}": Facility(size=size) for size in (0.1, 0.2)},
        10,
        "96fd40804680ea7a",
    ),
    _suite(
        "large",
        "recommendation, knapsack and facility; 1,000 items",
        {
            "recommendation": Recommendation(1000, 3, 30, 0.05),
            "knapsack": Knapsack(1000),
            "facility": Facility(1000),
        },
        3,
        "b2e140ad0fb70f25",
    ),
    _suite(
        "active-learning",
        "batches of WDBC points to label; 44 to 88 items",
        _active_learning_settings("default"),
        3,
        "dedc2478c5fd407d",
    ),
    _suite(
        "prospects",
        "wells and surveys, where picks tell of each other; 20 to 42 items",
        {
            "cheap surveys": Prospects(),
            "wide surveys, forfeit": _forfeiting(
                4, 12, 8, 60, 4, 0.7, 2, dry_loss=0.3, region_spread=0.4
            ),
            "frontier, poor surveys": Prospects(5, 15, 10, 40, 6, 0.6, frontier=0.4),
            "frontier, dear surveys": Prospects(6, 18, 8, 45, 12, 0.85, dry_loss=0.3, frontier=0.3),
            "frontier, wide surveys, forfeit": _forfeiting(
                6, 12, 12, 60, 14, 0.8, 2, 0.5, 0.6, frontier=0.5
            ),
            "frontier, losses, forfeit": _forfeiting(
                7, 21, 7, 70, 14, 0.85, dry_loss=0.5, frontier=0.25
            ),
            "frontier, large": Prospects(
                6, 30, 12, 100, 16, 0.8, 3, dry_loss=0.5, region_spread=0.3, frontier=0.3
            ),
        },
        3,
        "bff5c2bd8d2b2a4e",
    ),
    _suite(
        "prospects-small",
        "wells and surveys, all exactly solvable; 12 items",
        {
            "cheap surveys": Prospects(4, 8, 4, 50),
            "wide surveys, forfeit": _forfeiting(
                4, 8, 4, 50, 5, 0.7, 2, dry_loss=0.3, region_spread=0.4
            ),
            "frontier": Prospects(4, 8, 4, 50, 12, 0.85, dry_loss=0.2, frontier=0.5),
            "frontier, forfeit": _forfeiting(4, 8, 4, 50, 10, 0.8, 2, dry_loss=0.5, frontier=0.25),
        },
        6,
        "f303d8a8436394fc",
    ),
    _suite(
        "deadline",
        "jobs that can fail, or run past the deadline; 20 or 30 items",
        {"short jobs": Deadline(), "long jobs": Deadline(20, 0.3, 0.3)},
        10,
        "388c6061bbdc13cc",
    ),
)
# For `cssmp reproduce`. Its episodes last a pick or two, so it is not one of the benchmark's suites.
PAPER_ACTIVE_LEARNING = _suite(
    "active-learning-paper",
    "the paper's own parameters",
    _active_learning_settings("paper"),
    3,
    "7190f7e25c23eb90",
)
SUITES: Mapping[str, Suite] = MappingProxyType({suite.name: suite for suite in _ALL})
