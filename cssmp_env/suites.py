"""Frozen benchmark suites: lists of settings, with recorded random numbers and pinned checksums."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from .errors import InputError
from .generators.active_learning import COST_RULES, ActiveLearning
from .generators.deadline import Deadline
from .generators.facility import Facility
from .generators.knapsack import Knapsack
from .generators.mixture import InstanceGenerator, Mixture, generated, require_generator
from .generators.overrun import Overrun
from .generators.pipeline import Pipeline
from .generators.planted_cover import PlantedCover
from .generators.prospects import Prospects
from .generators.recommendation import Recommendation
from .generators.recorded_draws import has_recorded_draws, replaying_rng
from .instance import Instance
from .utils.options import unknown_name_error, whole_number
from .utils.text import short_repr

SPLITS = ("train", "test")
OWN = "own"  # the name of the suite that a bare generator stands for


@dataclass(frozen=True, eq=False)
class Suite:
    """A fixed set of benchmark instances. A change to its instances makes a new version.

    `Suite("mine", settings={"easy": generator})` makes one of your own. `evaluate`, `train`,
    `record_curve` and an env's `generator` all take it. They take a bare generator too, which
    stands for `Suite("own", settings=generator)`.

    Attributes:
        name: The suite's name. `load_suite` and the command line know those of `SUITES`.
        version: The version, from 1.
        description: What the suite holds, in one line.
        settings: The generator of each setting, by the setting's label; or one generator, whose
            label is then the suite's name. An instance's seed follows from the name, the version,
            the label and its number.
        per_setting: The number of instances of each setting, in each split.
        checksum: The joint checksum of the test instances. If it is empty, they are not checked.
    """

    name: str
    version: int = 1
    description: str = ""
    settings: Mapping[str, InstanceGenerator] = field(default_factory=dict)
    per_setting: int = 20
    checksum: str = ""

    def __post_init__(self) -> None:
        if callable(self.settings):
            object.__setattr__(self, "settings", {self.name: self.settings})
        has_settings = isinstance(self.settings, Mapping) and len(self.settings) > 0
        if not isinstance(self.name, str) or not has_settings:
            raise InputError(
                'a suite needs a name and settings, as in Suite("mine", settings=generator)'
            )
        for generator in self.settings.values():
            require_generator(generator)
        whole_number("version", self.version)
        whole_number("per_setting", self.per_setting)

    def __reduce__(self) -> tuple[object, ...]:
        settings = dict(self.settings)  # a read-only mapping does not pickle
        fields = (self.name, self.version, self.description, settings)
        return type(self), (*fields, self.per_setting, self.checksum)

    @property
    def env_id(self) -> str:
        """For a suite in `SUITES`, the id of the env that draws fresh instances from it."""
        return f"CSSMP-{self.name.title().replace('-', '')}-v0"

    @property
    def generator(self) -> Mixture:
        """A generator of endless training instances from the same settings."""
        return _SuiteGenerator(self)

    def instances(self, split: str = "test") -> dict[str, Instance]:
        """Build the suite's frozen instances.

        Args:
            split: "test" to score on, or "train" to tune and validate on.

        Returns:
            The instances by name. A name is the setting's label, "#" and a number from 0.

        Raises:
            InputError: If the split is unknown, the test instances fail their checksum, or a
                generator does not make the same `Instance` of the same random numbers.
        """
        if split not in SPLITS:
            raise unknown_name_error("split", split, SPLITS)
        recording = recording_name(self, split)
        is_recorded = is_released(self) and has_recorded_draws(recording)
        recorded_rng = replaying_rng(recording) if is_recorded else None

        instances = {}
        for label, generator in self.settings.items():
            if recorded_rng is None:
                self._require_repeatable(label)
            for index in range(self.per_setting):
                rng = recorded_rng or seeded_rng(self, split, label, index)
                instances[f"{label}#{index}"] = generated(generator, rng)

        if split == "test" and (self.checksum or is_released(self)):
            self._require_pinned_checksum(instances.values())
        return instances

    def _require_repeatable(self, label: str) -> None:
        first = generated(self.settings[label], seeded_rng(self, "train", label, 0))
        second = generated(self.settings[label], seeded_rng(self, "train", label, 0))
        if first.checksum != second.checksum:
            raise InputError(
                f"the generator {short_repr(label)} made two different instances of the same "
                "seed, so it has no fixed ones to score on; draw only from the rng that it is given"
            )

    def _require_pinned_checksum(self, instances: Iterable[Instance]) -> None:
        found = joint_checksum(instance.checksum for instance in instances)
        if found != self.checksum:
            remedy = "reinstall cssmp" if is_released(self) else "check what has changed"
            raise InputError(
                f"suite {self.name!r} came out with checksum {found}, not the pinned "
                f"{self.checksum}, so its scores would not compare with others'; {remedy}"
            )


class _SuiteGenerator(Mixture):
    """A suite's settings as one generator, by which an env knows its suite."""

    def __init__(self, suite: Suite) -> None:
        super().__init__(suite.settings.values())
        self.suite = suite


def as_suite(source: object) -> Suite:
    """Accept a suite, the name of a built-in one, or a generator of instances."""
    if isinstance(source, Suite):
        return source
    if isinstance(source, _SuiteGenerator):
        return source.suite
    if isinstance(source, str):
        return load_suite(source)
    if not callable(source):
        raise InputError(
            "expected a Suite, the name of a built-in suite, or a generator of instances; "
            f"not {short_repr(source)}"
        )
    return Suite(OWN, settings={OWN: source})


def is_released(suite: Suite) -> bool:
    """Return whether this is one of cssmp's suites. A user's may have the same name."""
    return any(
        (known.name, known.version, known.checksum) == (suite.name, suite.version, suite.checksum)
        for known in (*SUITES.values(), PAPER_ACTIVE_LEARNING)
    )


def load_suite(name: str) -> Suite:
    """Look up a suite.

    Args:
        name: Its name, or its name and version, as in "small-v1". Letter case does not matter.

    Returns:
        The suite. Its instances are built only when you ask for them.

    Raises:
        InputError: If there is no such suite.
    """
    suite = suite_named(name)
    if suite is None:
        raise unknown_name_error("suite", name, SUITES)
    return suite


def suite_named(name: str) -> Suite | None:
    """Do as `load_suite`, but return None if there is no such suite."""
    for suite in SUITES.values():
        if str(name).lower() in (suite.name, _versioned_name(suite)):
            return suite
    return None


def suite_with(checksums: Iterable[str]) -> str | None:
    """Return the name and version of the suite whose test instances have these checksums.

    The checksums must be in the suite's order. The result is None if no suite matches.
    """
    joint = joint_checksum(checksums)
    for suite in SUITES.values():
        if suite.checksum == joint:
            return _versioned_name(suite)
    return None


def recording_name(suite: Suite, split: str) -> str:
    """Return the name under which the random numbers of a suite's split are saved."""
    return f"{_versioned_name(suite)}-{split}"


def seeded_rng(suite: Suite, split: str, label: str, index: int) -> np.random.Generator:
    """Return the random generator from which one instance of a suite was first drawn.

    Envs use seeds below 2**64. The split is written above those bits, so no env has this seed.
    """
    identity = repr((suite.name, suite.version, label, index))
    low_bits = int.from_bytes(hashlib.sha256(identity.encode()).digest()[:8], "little")
    high_bits = (SPLITS.index(split) + 1) << 64
    return np.random.Generator(np.random.PCG64(high_bits | low_bits))


def _versioned_name(suite: Suite) -> str:
    return f"{suite.name}-v{suite.version}"


def joint_checksum(checksums: Iterable[str]) -> str:
    """Return one checksum for those of several instances, in their order."""
    return hashlib.sha256("".join(checksums).encode()).hexdigest()[:16]


def _released_suite(
    name: str,
    description: str,
    settings: dict[str, InstanceGenerator],
    per_setting: int,
    checksum: str,
    version: int = 1,
) -> Suite:
    """Return a suite whose settings are read-only."""
    return Suite(name, version, description, MappingProxyType(settings), per_setting, checksum)


def _recommendation_settings() -> dict[str, InstanceGenerator]:
    return {
        f"B={n_states} K={n_topics} alpha={alpha}": Recommendation(
            n_items=100, n_states=n_states, n_topics=n_topics, alpha=alpha
        )
        for n_states in (3, 5)
        for n_topics in (5, 15, 30)
        for alpha in (0.1, 0.05, 0.01)
    }


def _active_learning_settings(preset: str) -> dict[str, InstanceGenerator]:
    return {
        f"B={n_states} cost={cost_rule}": ActiveLearning(n_states, cost_rule, preset)
        for n_states in (3, 4, 5, 6)
        for cost_rule in COST_RULES
    }


def _cover_settings(*generators: PlantedCover) -> dict[str, InstanceGenerator]:
    return {f"blocks={one.n_blocks} size={one.size} degree={one.degree}": one for one in generators}


_BENCHMARK_SUITES = (
    _released_suite(
        name="recommendation",
        description="the paper's 18 topic-coverage settings; 100 items",
        settings=_recommendation_settings(),
        per_setting=3,
        checksum="173a783a887efa00",
    ),
    _released_suite(
        name="small",
        description="four families, all exactly solvable; 12 items",
        settings={
            "recommendation": Recommendation(n_items=12, n_topics=5, alpha=0.3, budget=30),
            "overrun": Overrun(n_items=12, n_topics=12, risk=0.05, alpha=0.1, budget=25),
            "knapsack": Knapsack(n_items=12, size=0.15, budget=50),
            "facility": Facility(n_items=12, n_clients=24, size=0.2, budget=50),
        },
        per_setting=6,
        checksum="84283e68370c1e39",
    ),
    _released_suite(
        name="overrun",
        description="rare cost overruns, so order matters; 40 items",
        settings={
            "overrun": Overrun(n_items=40),
        },
        per_setting=20,
        checksum="9ea45966878554cb",
    ),
    _released_suite(
        name="knapsack",
        description="stochastic knapsack with ratio traps; 60 items",
        settings={
            "size=0.04": Knapsack(n_items=60, size=0.04),
            "size=0.06": Knapsack(n_items=60, size=0.06),
        },
        per_setting=10,
        checksum="fee3713ccd70f145",
    ),
    _released_suite(
        name="facility",
        description="facility location with uncertain reach; 60 sites",
        settings={
            "size=0.1": Facility(n_items=60, size=0.1),
            "size=0.2": Facility(n_items=60, size=0.2),
        },
        per_setting=10,
        checksum="96fd40804680ea7a",
    ),
    _released_suite(
        name="large",
        description="recommendation, knapsack and facility; 1,000 items",
        settings={
            "recommendation": Recommendation(n_items=1000, n_topics=30),
            "knapsack": Knapsack(n_items=1000, size=0.05),
            "facility": Facility(n_items=1000, size=0.1),
        },
        per_setting=3,
        checksum="b2e140ad0fb70f25",
    ),
    _released_suite(
        name="active-learning",
        description="batches of WDBC points to label; 44 to 88 items",
        settings=_active_learning_settings("default"),
        per_setting=3,
        checksum="dedc2478c5fd407d",
    ),
    _released_suite(
        name="prospects",
        description="wells and surveys, where picks tell of each other; 20 to 42 items",
        settings={
            "cheap surveys": Prospects(n_regions=6, n_wells=24, n_surveys=6),
            "wide surveys, forfeit": Prospects(
                n_regions=4,
                n_wells=12,
                n_surveys=8,
                budget=60,
                survey_cost=4,
                survey_accuracy=0.7,
                survey_regions=2,
                dry_loss=0.3,
                region_spread=0.4,
                overflow="forfeit",
            ),
            "frontier, poor surveys": Prospects(
                n_regions=5,
                n_wells=15,
                n_surveys=10,
                budget=40,
                survey_cost=6,
                survey_accuracy=0.6,
                frontier=0.4,
            ),
            "frontier, dear surveys": Prospects(
                n_regions=6,
                n_wells=18,
                n_surveys=8,
                budget=45,
                survey_cost=12,
                survey_accuracy=0.85,
                dry_loss=0.3,
                frontier=0.3,
            ),
            "frontier, wide surveys, forfeit": Prospects(
                n_regions=6,
                n_wells=12,
                n_surveys=12,
                budget=60,
                survey_cost=14,
                survey_regions=2,
                dry_loss=0.5,
                region_spread=0.6,
                frontier=0.5,
                overflow="forfeit",
            ),
            "frontier, losses, forfeit": Prospects(
                n_regions=7,
                n_wells=21,
                n_surveys=7,
                budget=70,
                survey_cost=14,
                survey_accuracy=0.85,
                dry_loss=0.5,
                frontier=0.25,
                overflow="forfeit",
            ),
            "frontier, large": Prospects(
                n_regions=6,
                n_wells=30,
                n_surveys=12,
                survey_cost=16,
                survey_regions=3,
                dry_loss=0.5,
                region_spread=0.3,
                frontier=0.3,
            ),
        },
        per_setting=3,
        checksum="bff5c2bd8d2b2a4e",
    ),
    _released_suite(
        name="prospects-small",
        description="wells and surveys, all exactly solvable; 12 items",
        settings={
            "cheap surveys": Prospects(n_regions=4, n_wells=8, n_surveys=4, budget=50),
            "wide surveys, forfeit": Prospects(
                n_regions=4,
                n_wells=8,
                n_surveys=4,
                budget=50,
                survey_cost=5,
                survey_accuracy=0.7,
                survey_regions=2,
                dry_loss=0.3,
                region_spread=0.4,
                overflow="forfeit",
            ),
            "frontier": Prospects(
                n_regions=4,
                n_wells=8,
                n_surveys=4,
                budget=50,
                survey_cost=12,
                survey_accuracy=0.85,
                dry_loss=0.2,
                frontier=0.5,
            ),
            "frontier, forfeit": Prospects(
                n_regions=4,
                n_wells=8,
                n_surveys=4,
                budget=50,
                survey_cost=10,
                survey_regions=2,
                dry_loss=0.5,
                frontier=0.25,
                overflow="forfeit",
            ),
        },
        per_setting=6,
        checksum="f303d8a8436394fc",
    ),
    _released_suite(
        name="deadline",
        description="jobs that can fail, or run past the deadline; 20 or 30 items",
        settings={
            "short jobs": Deadline(n_items=30, size=0.15),
            "long jobs": Deadline(n_items=20, size=0.3, risk=0.3),
        },
        per_setting=10,
        checksum="388c6061bbdc13cc",
    ),
    _released_suite(
        name="pipeline",
        description="projects in stages, with alternatives and late rewards; 15 to 30 items",
        settings={
            "stages": Pipeline(n_projects=5, n_routes=1),
            "routes": Pipeline(n_projects=4, n_routes=2),
            "routes, markets": Pipeline(n_projects=6, n_routes=2, n_markets=2, budget=50),
            "four stages, losses": Pipeline(n_projects=4, n_stages=4, loss=0.5, budget=70),
            "many projects": Pipeline(n_projects=10, n_routes=1, n_markets=3, budget=80),
        },
        per_setting=4,
        checksum="1407b1e17c9b0501",
    ),
    _released_suite(
        name="cover",
        description="overlapping sets that hide an exact cover; 96 to 192 items",
        settings=_cover_settings(
            PlantedCover(n_blocks=8, size=10, degree=12),
            PlantedCover(n_blocks=12, size=8, degree=10),
            PlantedCover(n_blocks=16, size=12, degree=10),
            PlantedCover(n_blocks=16, size=10, degree=12),
        ),
        per_setting=5,
        checksum="f7901b3cb4efb26e",
    ),
    _released_suite(
        name="cover-large",
        description="overlapping sets that hide an exact cover; 500 to 960 items",
        settings=_cover_settings(
            PlantedCover(n_blocks=50, size=8, degree=10),
            PlantedCover(n_blocks=60, size=12, degree=10),
            PlantedCover(n_blocks=64, size=10, degree=15),
        ),
        per_setting=3,
        checksum="0003dbf2aa4c6e49",
    ),
)
SUITES: Mapping[str, Suite] = MappingProxyType({suite.name: suite for suite in _BENCHMARK_SUITES})

# This is for `cssmp reproduce`. Its episodes last a pick or two, so it is no benchmark.
PAPER_ACTIVE_LEARNING = _released_suite(
    name="active-learning-paper",
    description="the paper's own parameters",
    settings=_active_learning_settings("paper"),
    per_setting=3,
    checksum="7190f7e25c23eb90",
)
