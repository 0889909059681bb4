"""The parts of `Results`: an agent's `Record`, raw or adjusted, ceilings, and what went wrong.

A *caveat* is a warning that is stored with a record or a run, since the episodes do not show it.
A *method* is one record for several models that differ only in their training seed.
"""

import dataclasses
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

from ..registry import AGENTS
from .regret import InstanceRegret
from .statistics import Unseen

# Every record has these columns. It may have further ones, of floats, which are stored, joined and
# averaged over seeds just as these are.
COLUMN_TYPES = {"return": np.float64, "spent": np.int64, "picks": np.int32, "illegal": np.int8}
METRIC = "metric:"  # the prefix of the columns that hold an objective's own scores
ADJUSTED_RETURN = "adjusted_return"  # the column of a record that has an `Adjustment`
CURVE_POINTS = 21  # the return against the budget spent, at 0%, 5%, … 100%

# An agent's identity as plain data: its "class" and its "options", and perhaps these two keys.
Details = dict[str, Any]
SHIPPED = "shipped"  # marks a record that came with cssmp
USERS_CODE = "code_and_data"  # holds a digest of an agent that is not built in

# Two caveats that are looked for among a run's and a record's others.
UNRECORDED_REPLAY = (
    "this replay was stored by an earlier release, which did not record whether the instance was "
    "made from these very cases, nor how many gaps were filled by draws; replay them to find out"
)
PLAYED_WITHOUT_FEATURES = (
    "some episodes were played again without item_features or any raw entry, since it went "
    "through its first observation and raised"
)


class Ceiling(NamedTuple):
    """What no policy's expected return on an instance exceeds.

    Attributes:
        value: The optimum, or an upper bound on it.
        exact: Whether it is the optimum.
    """

    value: float
    exact: bool


class Withheld(NamedTuple):
    """Why no ceiling is shown.

    Attributes:
        reason: The message for the user.
        is_our_fault: Whether the cause is an error in cssmp.
    """

    reason: str
    is_our_fault: bool = False


@dataclass(frozen=True)
class Failure:
    """An exception from an agent, and what is needed to meet it again.

    Attributes:
        agent: The agent's name.
        instance: The instance's position in the run.
        seed: The run's seed.
        first_episode: The first of the episodes that were being played together.
        last_episode: The last of them.
        error: The exception's type and message.
        traceback: Its traceback, as text.
    """

    agent: str
    instance: int
    seed: int
    first_episode: int
    last_episode: int
    error: str
    traceback: str

    def describe(self, instance_names: Sequence[str]) -> str:
        """Say in one line which agent failed where, given the names of the run's instances."""
        if self.first_episode == self.last_episode:
            episodes = f"episode {self.first_episode}"
        else:
            episodes = f"episodes {self.first_episode} to {self.last_episode}"
        place = f"instance {instance_names[self.instance]!r}, seed {self.seed}, {episodes}"
        return f"agent {self.agent!r} failed on {place}: {self.error}"


# Raise this with any change to an adjusted return, and play the shipped baselines again.
GUESS_VERSION = 1

# The guess behind an instance's adjusted returns. With "none" they are the raw returns.
GuessKind = Literal["exact", "rollouts", "none"]
NO_GUESS = "no good guess at the return to come can be had in time"


class Adjustment(NamedTuple):
    """How an agent's returns were adjusted.

    Attributes:
        version: The `GUESS_VERSION` that adjusted them.
        methods: The guess on each instance.
        certain: For each instance, whether the episodes prove that the adjusted return is always
            the same.
    """

    version: int
    methods: list[GuessKind]
    certain: list[bool]


SimpleRule = Literal["plain", "slack", "probe"]


class Traits(NamedTuple):
    """What reports need to know about the kind of an agent.

    Attributes:
        is_masked: It learned without action masks, and was given them to play.
        can_be_masked: It is an SB3 model, for which that is an option.
        simple_rule: For a built-in greedy rule, the family of rules that it is tuned over.
    """

    is_masked: bool = False
    can_be_masked: bool = False
    simple_rule: SimpleRule | None = None


@dataclass
class Record:
    """One agent's measurements.

    Attributes:
        columns: An (instances, episodes) array for each name in `COLUMN_TYPES`, and any others.
        curves: (instances, CURVE_POINTS) the mean return once a share of the budget is spent.
        planning_seconds: (instances,) the time of one plan.
        decision_seconds: (instances,) the total time of all decisions.
        decisions: (instances,) the number of those decisions.
        certain: (instances,) whether it picked only items with one possible state, and drew no
            random number.
        unseen: For each instance, the rare states that never came up.
        twin: The name of an earlier agent in the run that is the very same policy.
        details: Its class and options.
        seeds: For a method, the records of its training seeds. Its own arrays are their means.
        traits: What kind of agent it is.
        caveats: The agent's own warnings about playing these instances.
        adjustment: How its column `ADJUSTED_RETURN` was found, if it has one.
        regrets: Where it lost, by the name of each instance that was solved while adjusting.
        raw: If `returns` are the adjusted ones, the record that has the raw ones.
    """

    columns: dict[str, Array]
    curves: Array
    planning_seconds: Array
    decision_seconds: Array
    decisions: Array
    certain: Array
    unseen: list[list[Unseen]]
    twin: str | None = None
    details: Details = field(default_factory=dict)
    seeds: dict[str, "Record"] = field(default_factory=dict)
    traits: Traits = field(default_factory=Traits)
    caveats: list[str] = field(default_factory=list)
    adjustment: Adjustment | None = None
    regrets: dict[str, InstanceRegret] = field(default_factory=dict)
    raw: "Record | None" = None

    @property
    def returns(self) -> Array:
        """The (instances, episodes) returns."""
        return self.columns["return"]

    @property
    def is_adjusted(self) -> bool:
        """Whether `returns` are the adjusted ones."""
        return self.raw is not None

    @property
    def is_masked(self) -> bool:
        """Whether it learned without action masks, and was given them to play."""
        return self.traits.is_masked

    @property
    def is_shipped(self) -> bool:
        """Whether it is one of the baselines that come with cssmp."""
        return SHIPPED in self.details

    def by_seed(self, column: str) -> Array:
        """Return a column as (seeds, instances, episodes). A single agent counts as one seed."""
        records = self.seeds.values() if self.seeds else [self]
        return np.array([record.columns[column] for record in records])


def merged_caveats(by_run: Sequence[Sequence[str]]) -> list[str]:
    """Return the caveats of several runs on the same episodes, each once."""
    caveats = list(dict.fromkeys(itertools.chain.from_iterable(by_run)))
    if any(UNRECORDED_REPLAY not in own for own in by_run):
        return [caveat for caveat in caveats if caveat != UNRECORDED_REPLAY]
    return caveats


def models_of(records: Mapping[str, Record]) -> Iterator[tuple[str, Record]]:
    """Yield each agent's name and record, with a method's training seeds in place of the method."""
    for name, record in records.items():
        if record.seeds:
            yield from record.seeds.items()
        else:
            yield name, record


def has_adjustments(records: Mapping[str, Record]) -> bool:
    """Return whether any of these agents was played with adjusting."""
    return any(record.adjustment for _, record in models_of(records))


def why_not_adjustable(records: Mapping[str, Record], is_replay: bool) -> str | None:
    """Say why these records must all stay raw, or return None if all can be adjusted."""
    if is_replay:
        return "recorded cases need not follow the instance's probabilities"
    models = dict(models_of(records))
    adjustments = {name: one.adjustment for name, one in models.items() if one.adjustment}
    lacking = [name for name in models if name not in adjustments]
    played = [name for name in lacking if not models[name].is_shipped]
    if lacking and not played:
        return "the shipped baselines have no adjusted returns"
    if not adjustments:
        return "the run has no adjusted returns"
    if played:
        return f"agent {short_repr(played[0])} was played without adjusting"

    first_name, first = next(iter(adjustments.items()))
    for name, adjustment in adjustments.items():
        if (adjustment.version, adjustment.methods) != (first.version, first.methods):
            return (
                f"agents {short_repr(first_name)} and {short_repr(name)} "
                "were adjusted by different versions of cssmp"
            )
    return NO_GUESS if set(first.methods) == {"none"} else None


def adjusted_record(record: Record) -> Record:
    """Return a record whose returns are the adjusted ones. It keeps the original as `raw`."""
    adjustment = record.adjustment
    assert adjustment is not None
    adjusted = record.columns[ADJUSTED_RETURN]
    rows = zip(record.unseen, adjustment.methods, record.returns, adjusted, strict=True)
    return dataclasses.replace(
        record,
        columns=record.columns | {"return": adjusted},
        certain=record.certain | adjustment.certain,
        unseen=[_still_unseen(*row) for row in rows],
        seeds={name: adjusted_record(seed) for name, seed in record.seeds.items()},
        raw=record,
    )


def _still_unseen(
    unseen: list[Unseen], method: GuessKind, raw: Array, adjusted: Array
) -> list[Unseen]:
    """Return what an instance's unseen states could still do to the adjusted returns.

    A guess counts every state by its probability, whether it came up or not. What remains is the
    guess's error. That is taken to be the same share of a swing as it is of the seen variation.
    """
    if method == "none":
        return unseen
    if method == "exact" or raw.std() == 0:
        return []
    share = min(float(adjusted.std() / raw.std()), 1.0)
    return [state._replace(swing=state.swing * share) for state in unseen]


def without_adjustment(record: Record) -> Record:
    """Return the record as it would be if it had been played without adjusting."""
    columns = {name: table for name, table in record.columns.items() if name != ADJUSTED_RETURN}
    return dataclasses.replace(record, columns=columns, adjustment=None, regrets={})


def comparable(details: Details, other: Details) -> Details:
    """Return `details` without the option `set_up`, if `other` is from a run that lacks it."""
    options = dict(details.get("options", {}))
    if "set_up" not in other.get("options", {}):
        options.pop("set_up", None)
    return details | {"options": options}


def is_same_configuration(ours: Details, theirs: Details) -> bool:
    """Return whether two agents have the same class and the same options."""
    has_same_options = comparable(ours, theirs)["options"] == comparable(theirs, ours)["options"]
    return ours.get("class") == theirs.get("class") and has_same_options


def paper_name(record: Record) -> str | None:
    """Return the built-in name of the paper's agent that has this class and options, if one has."""
    if record.seeds:
        first, *others = {paper_name(seed) for seed in record.seeds.values()}
        return None if others else first
    if USERS_CODE in record.details:
        return None
    options = record.details.get("options", {})
    for name, entry in AGENTS.items():
        has_its_class = entry.factory.endswith(f":{record.details.get('class')}")
        if entry.is_from_paper and has_its_class and entry.defaults.items() <= options.items():
            return name
    return None


def is_users_own(record: Record) -> bool:
    """Return whether the user wrote or trained the agent."""
    if record.seeds:
        return any(is_users_own(seed) for seed in record.seeds.values())
    if record.is_shipped:
        return False
    if USERS_CODE in record.details:
        return True
    model_classes = ("SB3Agent", "PolicyAgent", "ItemAgent", "SetAgent", "StockAgent")
    digest = record.details.get("options", {}).get("digest")
    is_shipped_model = digest and any(one.startswith(digest) for one in _shipped_digests())
    return record.details.get("class") in model_classes and not is_shipped_model


@cache
def _shipped_digests() -> list[str]:
    """The files are read directly, since the code that loads a model needs PyTorch."""
    configs = Path(__file__).parents[1].glob("learned/shipped/*/config.json")
    return [json.loads(path.read_bytes())["weights_sha256"] for path in configs]
