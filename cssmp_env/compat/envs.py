"""Turns the pickled attributes of an old env, or of its wrapper, into today's.

The old arrays are taken over as they are, so a running episode goes on to the last bit. No
generator or objective is called: it may have a state of its own, or be only half unpickled if it
refers back to the env.
"""

from typing import Any

import numpy as np

from ..instance import Instance
from ..objectives.linear import Linear
from ..observations.builder import ObservationBuilder
from ..observations.layout import Layout
from ..runtime.episode_batch import EpisodeBatch, Limits
from ..runtime.instance_sampler import InstanceSampler
from ..runtime.problem_batch import ProblemBatch
from ..runtime.seeding import UNKNOWN_SEED, ResetLog, StreamPosition
from ..utils.arrays import Array
from ..wrappers import BooleanMask, FlatObservation, ObsAndMask, _with_boolean_mask
from .importer import OldObject

State = dict[str, Any]

# Today's name of each field of a record that had another.
OLD_FIELDS = {"load_id": "loads", "states_are_given": "forced", "most_required": "most_needed"}


def upgraded_env(state: State) -> State:
    """Return the attributes of a `CSSMPEnv`."""
    if isinstance(state["_episodes"], OldObject):  # release 0.1
        state["_is_running"] = state.pop("_running")
    state.pop("_episode", None)
    return _with_todays_episodes(state)


def upgraded_vector_env(state: State) -> State:
    """Return the attributes of a `CSSMPVectorEnv`."""
    if isinstance(state["_episodes"], OldObject):  # release 0.1
        state["_has_been_reset"] = state.pop("_started")
        state["_all_sub_envs"] = state.pop("_everywhere")
        state["_reset_log"] = _reset_log(state.pop("_resets"))
        state["_sub_env_seeds"] = [UNKNOWN_SEED] * state["num_envs"]
    return {"copy": True} | _with_todays_episodes(state)


def upgraded_vector_wrapper(state: State) -> State:
    """Return the attributes of a wrapper's vector form. Release 0.1 did not say whose it was."""
    wrapper: type = FlatObservation if state["_adds_mask"] else ObsAndMask
    if state["observations"] is _with_boolean_mask:
        wrapper = BooleanMask
    return {"single_env_wrapper": wrapper} | state


def _with_todays_episodes(state: State) -> State:
    old: Any = state["_episodes"]
    if "on_invalid" in vars(old):  # release 0.1
        state["_refuses_masked"] = old.on_invalid == "raise"
        state["_episodes"] = _episodes(old)
        state["_builder"] = _builder(old, state["_episodes"].problems)
    elif "_refuses_masked" not in state:  # release 0.2
        state["_refuses_masked"] = old.raise_on_illegal
        vars(old).setdefault("threads", 1)
    return state


def _episodes(old: Any) -> EpisodeBatch:
    sampler = None if old.generator is None else _sampler(old)
    problems = sampler.problems if sampler else ProblemBatch(1, old.n_items, old.n_states)
    episodes = EpisodeBatch(old.count, problems, Limits(step_limit=old.step_limit), sampler)
    _fill_problems(episodes.problems, old.stack)
    _copy_records(episodes.progress, old.progress)
    episodes.__setstate__(
        {
            "states": old.states,
            "masks": old.masks,
            "budget_shares": old.budget_shares,
            "_given_states": old._forced_states,
            "_remaining_budgets": old._lefts,
            "_summaries": old._summaries,
            "_scenario_weights": old._weights,
        }
    )
    return episodes


def _sampler(old: Any) -> InstanceSampler:
    # The constructor calls its generator to learn the sizes, so it gets a stand-in.
    ones = np.ones((old.n_items, old.n_states), np.int64)
    blank = Instance(ones / old.n_states, costs=ones, budget=1, objective=Linear(ones))
    sampler = InstanceSampler(lambda rng: blank, old.count)
    sampler.generator = old.generator
    sampler.is_built_in = old._supply.is_built_in
    sampler._has_built_in_parts = old._supply._has_families
    sampler._sizes_may_vary = old._supply._may_be_smaller
    return sampler


def _fill_problems(problems: ProblemBatch, old: Any) -> None:
    _copy_records(problems.slots, old.slots)
    problems.__setstate__(
        {
            "kernel_tables": old.tables,
            "probabilities": old.probabilities,
            "costs": old.costs,
            "required_budget": old.needs,
            "forfeits": old.forfeits,
            "can_overflow": old.can_overflow,
            "is_compilable": old.is_compiled,
            "_initial_summaries": old._starts,
            "_scenarios": old._scenarios,
            "_instances": old._instances,
            "_keys": old._keys,
            "_last_load_id": old._stored,
        }
    )


def _copy_records(records: Array, old_records: Array) -> None:
    """Copy each field that the old records have too."""
    for name in records.dtype.names or ():
        old_name = OLD_FIELDS.get(name, name)
        if old_name in (old_records.dtype.names or ()):
            records[name] = old_records[old_name]


def _builder(old: Any, problems: ProblemBatch) -> ObservationBuilder:
    layout = Layout(old.n_items, old.n_states, features=0)
    threads = 1
    if old.features is not None:
        layout = layout._replace(features=old.features.version)
        threads = old.features._threads
    if old.raw is not None:
        layout = layout._replace(raw=old.raw.names, width=old.raw.width)
    return ObservationBuilder(problems, layout, threads)


def _reset_log(old: Any) -> ResetLog:
    log = ResetLog()
    log._latest = old._latest
    for key, (streams, resets) in old._positions.items():
        log._remembered[key] = StreamPosition(streams, resets)
    return log
