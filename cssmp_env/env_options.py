"""Checks the arguments that both envs take, and builds what they stand for."""

from .errors import InputError
from .formats.files import as_instance
from .formats.storage import PathLike
from .generators.recommendation import default_instance
from .instance import Instance
from .observations.builder import ObservationBuilder
from .observations.features import FEATURE_VERSIONS
from .observations.layout import ALL, OBJECTIVE, Layout, RawOption, raw_names, table_width
from .observations.markov_layout import MarkovSizes
from .runtime.env_episodes import EnvEpisodes
from .runtime.instance_sampler import InstanceGenerator, InstanceSampler, parts_of
from .runtime.problem_batch import ProblemBatch
from .runtime.stepping import Limits
from .runtime.threads import MAX_THREADS
from .suites import Suite, as_suite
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
) -> EnvEpisodes:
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
    source: ProblemBatch | InstanceSampler
    if generator is None:
        source = ProblemBatch.of(default_instance() if instance is None else as_instance(instance))
        n_items = source.n_items
    else:
        source = InstanceSampler(generator, count)
        n_items = source.problems.n_items

    limits = Limits()
    if on_invalid == "ignore":
        if step_limit is None:
            step_limit = 2 * (n_items + 1)
        limits = limits._replace(step_limit=whole_number("step_limit", step_limit))
    if max_episode_steps not in (None, -1):  # to `gym.make`, −1 stands for no limit too
        limits = limits._replace(time_limit=whole_number("max_episode_steps", max_episode_steps))
    episodes = EnvEpisodes(count, source, limits, raise_on_illegal=on_invalid == "raise")
    episodes.threads = None if threads is None else whole_number("threads", threads, 1, MAX_THREADS)
    return episodes


def make_observation_builder(
    episodes: EnvEpisodes, features: bool | int | None, raw: RawOption
) -> ObservationBuilder:
    """Return the builder of these episodes' observations. `CSSMPVectorEnv` explains the rest."""
    if features not in (None, False, *FEATURE_VERSIONS):
        raise InputError(
            f"features must be True or False, or their version, 1 or 2; not {short_repr(features)}"
        )
    if features is None:
        features = episodes.sampler is not None
    names = raw_names(raw)
    width = 0
    if OBJECTIVE in names and episodes.sampler:
        width = table_width(episodes.sampler.samples())
    elif OBJECTIVE in names:
        width = table_width([episodes.instance(0)])
    problems = episodes.problems
    layout = Layout(
        n_items=problems.n_items,
        n_states=problems.n_states,
        features=int(features),
        raw=tuple(name for name in names if name != ALL),
        width=width,
        markov=_markov_sizes(episodes) if ALL in names else None,
    )
    return ObservationBuilder(problems, layout, episodes.threads)


def _markov_sizes(episodes: EnvEpisodes) -> MarkovSizes:
    if episodes.sampler is None:
        return MarkovSizes.of_instance(episodes.instance(0))
    return MarkovSizes.of_generators(parts_of(episodes.sampler.generator))
