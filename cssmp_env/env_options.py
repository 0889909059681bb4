"""Checks what users give either env: arguments, hidden states at a reset, and masked actions."""

import numpy as np

from .errors import InputError, errors_about
from .formats.files import as_instance
from .formats.storage import PathLike
from .generators.mixture import InstanceGenerator
from .generators.recommendation import default_instance
from .instance import Instance
from .observations.builder import ObservationBuilder
from .observations.features import FEATURE_VERSIONS
from .observations.layout import (
    ALL,
    OBJECTIVE,
    Layout,
    MarkovSizes,
    RawOption,
    raw_names,
    table_width,
)
from .reasons import broken_rule
from .runtime.episode_batch import EpisodeBatch, Limits
from .runtime.instance_sampler import InstanceSampler, parts_of
from .runtime.problem_batch import ProblemBatch
from .runtime.threads import MAX_THREADS
from .suites import Suite, as_suite
from .utils.arrays import Array
from .utils.options import unknown_name_error, whole_number
from .utils.text import short_repr

InstanceSource = Instance | PathLike
ON_INVALID = ("end", "ignore", "raise")


def make_episodes(
    count: int,
    instance: InstanceSource | None,
    generator: InstanceGenerator | Suite | str | None,
    on_invalid: str,
    step_limit: int | None,
    max_episode_steps: int | None = None,
    threads: int | None = 1,
) -> EpisodeBatch:
    """Return `count` episodes that have yet to be started. `CSSMPVectorEnv` explains the rest."""
    if on_invalid not in ON_INVALID:
        raise unknown_name_error("on_invalid", on_invalid, ON_INVALID)
    if step_limit is not None and on_invalid != "ignore":
        raise InputError(
            'step_limit applies to on_invalid="ignore" only: no other episode can run on'
        )
    if generator is not None and instance is not None:
        raise InputError("pass an instance or a generator, not both")

    if isinstance(generator, (str, Suite)):
        generator = as_suite(generator).generator
    sampler = None
    if generator is None:
        problems = ProblemBatch.of(
            default_instance() if instance is None else as_instance(instance)
        )
    else:
        sampler = InstanceSampler(generator, count)
        problems = sampler.problems

    limits = Limits()
    if on_invalid == "ignore":
        if step_limit is None:
            step_limit = 2 * (problems.n_items + 1)
        limits = limits._replace(step_limit=whole_number("step_limit", step_limit))
    if max_episode_steps not in (None, -1):  # to `gym.make`, −1 stands for no limit too
        limits = limits._replace(time_limit=whole_number("max_episode_steps", max_episode_steps))
    if threads is not None:
        threads = whole_number("threads", threads, 1, MAX_THREADS)
    return EpisodeBatch(count, problems, limits, sampler, threads)


def make_observation_builder(
    episodes: EpisodeBatch, features: bool | int | None, raw: RawOption
) -> ObservationBuilder:
    """Return the builder of these episodes' observations. `CSSMPVectorEnv` explains the rest."""
    if features not in (None, False, *FEATURE_VERSIONS):
        raise InputError(
            f"features must be True or False, or their version, 1 or 2; not {short_repr(features)}"
        )
    if features is None:
        features = episodes.sampler is not None
    names = raw_names(raw)
    sampler = episodes.sampler
    width = 0
    if OBJECTIVE in names:
        width = table_width(sampler.samples() if sampler else [episodes.instance(0)])
    markov = None
    if ALL in names and sampler:
        markov = MarkovSizes.of_generators(parts_of(sampler.generator))
    elif ALL in names:
        markov = MarkovSizes.of_instance(episodes.instance(0))
    problems = episodes.problems
    layout = Layout(
        n_items=problems.n_items,
        n_states=problems.n_states,
        features=int(features),
        raw=tuple(name for name in names if name != ALL),
        width=width,
        markov=markov,
    )
    return ObservationBuilder(problems, layout, episodes.threads)


def restart(episodes: EpisodeBatch, chosen: Array, states: object) -> None:
    """Begin the next episode where the (m,) `chosen` is true. A refusal changes nothing.

    `states`, of shape (n,) or (m, n), fixes the hidden states unless it is None.
    """
    if states is None:
        episodes.restart(chosen)
        return
    instances = episodes.next_instances(chosen)
    array = np.asarray(states)
    shapes = [(episodes.n_items,), episodes.states.shape]
    if array.shape not in shapes or array.dtype.kind not in "iu":
        raise InputError(
            f"options['states'] needs a whole number for each of {episodes.n_items} items, "
            f"not {array.dtype} of shape {array.shape}"
        )
    array = np.broadcast_to(array, episodes.states.shape)
    with errors_about("options['states']"):
        for row, instance in instances.items():
            _require_possible(instance, array[row, : instance.n_items])
    episodes.restart(chosen, instances)
    episodes.give_states(chosen, array[chosen])


def _require_possible(instance: Instance, states: Array) -> None:
    clipped = np.clip(states.astype(np.int64), 1, instance.n_states)
    probabilities = instance.probabilities[np.arange(instance.n_items), clipped - 1]
    is_possible = (states == clipped) & (probabilities > 0)
    if not is_possible.all():
        item = int(np.argmin(is_possible))
        possible_states = np.flatnonzero(instance.probabilities[item]) + 1
        raise InputError(
            f"item {item} cannot be in state {states[item]}; "
            f"its possible states are {possible_states.tolist()}"
        )
    if instance.scenario_weights is not None:
        instance.belief(states)  # refuses states that no one scenario allows together


def refuse_masked(episodes: EpisodeBatch, actions: Array) -> None:
    """Raise ValueError if a running episode's action is masked, as `on_invalid="raise"` asks."""
    is_masked = episodes.masks[np.arange(episodes.count), actions] == 0
    is_refused = is_masked & ~episodes.finished()
    if is_refused.any():
        row = int(np.argmax(is_refused))
        item = actions[row]
        place = f" in env {row}" if episodes.count > 1 else ""
        raise ValueError(f"item {item} is masked{place}: {_why_masked(episodes, row, item)}")


def _why_masked(episodes: EpisodeBatch, row: int, item: int) -> str:
    if episodes.states[row, item]:
        return "it is already picked"
    instance = episodes.instance(row)
    if item < instance.n_items and (reason := broken_rule(instance, episodes.states[row], item)):
        return reason
    required_budget = episodes.problems.required_budget[episodes.arrays.slots[row], item]
    if required_budget <= episodes.arrays.remaining_budgets[row, 0]:
        return "the rules do not allow it now"
    if instance.overflow == "forbid":
        return "its worst-case cost does not fit the budget"
    return "its cheapest cost does not fit the budget"
