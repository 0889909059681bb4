"""An env's episodes: the engine's, with the env's arguments checked, and a fresh instance each under a generator."""

from collections.abc import Iterable

import numpy as np
from gymnasium import spaces

from .engine.compiling import compiled
from .engine.episodes import Episodes, Observation
from .engine.feature_maker import FEATURE_VERSIONS, FeatureMaker
from .engine.layout import Layout
from .engine.randomness import child_key
from .engine.raw import OBJECTIVE, RawMaker, objective_table, raw_names
from .engine.stack import InstanceStack
from .errors import InputError, about
from .formats.files import as_instance
from .formats.storage import PathLike
from .generators.recommendation import default_instance
from .instance import Instance
from .suites import load_suite
from .supply import InstanceGenerator, Supply, samples_of
from .utils.arrays import Array
from .utils.options import unknown, whole_number
from .utils.text import shown

Raw = bool | str | Iterable[str] | None
InstanceSource = Instance | PathLike
ON_INVALID = ("end", "ignore", "raise")


class EnvEpisodes(Episodes):
    """The arguments after `count` are those of `CSSMPVectorEnv`."""

    def __init__(
        self,
        count: int,
        instance: InstanceSource | None,
        generator: InstanceGenerator | str | None,
        features: bool | int | None,
        on_invalid: str,
        step_limit: int | None,
        raw: Raw,
        threads: int | None = 1,
    ) -> None:
        generator = load_suite(generator).generator if isinstance(generator, str) else generator
        self.generator, self.on_invalid, names = generator, on_invalid, raw_names(raw)
        if on_invalid not in ON_INVALID:
            raise unknown("on_invalid", on_invalid, ON_INVALID)
        if step_limit is not None and on_invalid != "ignore":
            raise InputError(
                'step_limit applies to on_invalid="ignore" only: no other episode can run on'
            )
        if features not in (None, False, *FEATURE_VERSIONS):
            raise InputError(
                f"features must be True or False, or their version, 1 or 2; not {shown(features)}"
            )
        threads = None if threads is None else whole_number("threads", threads, 1, 64)
        if generator is None:
            stack = InstanceStack.of(
                default_instance() if instance is None else as_instance(instance)
            )
        elif instance is not None:
            raise InputError("pass an instance or a generator, not both")
        else:
            self._supply = Supply(generator, count)
            stack = self._supply.stack
        self.n_states, limit = stack.n_states, 0
        if on_invalid == "ignore":
            limit = (
                2 * (stack.n_items + 1)
                if step_limit is None
                else whole_number("step_limit", step_limit)
            )
        super().__init__(count, stack, limit)
        if generator is not None if features is None else features:
            self.features = FeatureMaker(stack, threads, int(features or 1))
        if names:
            samples = samples_of(generator) if generator else [stack.instance(0)]
            self.raw = RawMaker(stack, names, _table_width(samples) if OBJECTIVE in names else 0)

    def observation_space(self) -> spaces.Dict:
        raw = (self.raw.names, self.raw.width) if self.raw else ((), 0)
        return Layout(
            self.n_items, self.n_states, self.features.version if self.features else False, *raw
        ).space()

    def instance(self, row: int) -> Instance:
        return self.stack.instance(row if self.generator else 0)

    def overflow(self, row: int) -> int | None:
        """The item whose overflow ended this episode, if one did."""
        return int(self.progress[row]["last_item"]) if self.progress[row]["overflowed"] else None

    def restart(self, chosen: Array | None = None, states: object = None) -> None:
        """Begin the next episode where `chosen` (count,) is true, or everywhere. `states` fixes the hidden states."""
        chosen = np.ones(self.count, bool) if chosen is None else chosen
        if states is None:
            self._draw_instances(chosen)
        else:
            rows, keys = self._next_keys(chosen)
            draw = self._supply.instance_for if self.generator else lambda _: self.instance(0)
            drawn = dict(zip(rows.tolist(), map(draw, keys.tolist()), strict=True))
            forced = self._checked_states(states, drawn)[chosen]
            for row in drawn if self.generator else ():
                self.stack.load(row, drawn[row])
            self._bind()
        super().restart(chosen)
        if states is not None:
            self.force(chosen, forced)

    def step(self, actions: Array, restart_finished: bool = False) -> None:
        if self.on_invalid == "raise":
            self._refuse_masked(actions)
        if restart_finished and self.generator:
            self._draw_instances(self.finished())
        self._advance(actions, restart_finished)

    def step_or_restart(self, actions: Array) -> Observation:
        """Step the running episodes, restart the finished ones, and observe all."""
        if not (
            self.features and self.generator and self._supply.is_built_in
        ):  # if a user's raises, nothing has moved
            self.step(actions, restart_finished=True)
            return self.observe()
        finished = self.finished()
        self.step(actions)
        return self.restart_and_observe(finished)

    def restart_and_observe(self, chosen: Array) -> Observation:
        """New instances are drawn while other threads work out the features of the other episodes."""
        if not chosen.any():
            return self.observe()
        if not (self.features and self.generator):
            self.restart(chosen)
            return self.observe()
        return self.observe(
            features=self.features.around(self.states, chosen, lambda: self.restart(chosen))
        )

    def _next_keys(self, chosen: Array) -> tuple[Array, Array]:
        """The chosen rows, and the key of each one's next instance."""
        rows = chosen.nonzero()[0]
        keys = np.empty_like(rows)
        _write_instance_keys(self.progress, rows, keys)
        return rows, keys

    def _draw_instances(self, chosen: Array) -> None:
        if self.generator and chosen.any():
            self._supply.load(*self._next_keys(chosen))
            if self._bound_at != self.stack.layout:
                self._bind()

    def _checked_states(self, states: object, instances: dict[int, Instance]) -> Array:
        array = np.asarray(states)
        if (
            array.shape not in ((self.n_items,), (self.count, self.n_items))
            or array.dtype.kind not in "iu"
        ):
            raise InputError(
                f"options['states'] needs a whole number for each of {self.n_items} items, "
                f"not {array.dtype} of shape {array.shape}"
            )
        array = np.broadcast_to(array, (self.count, self.n_items))
        for row, instance in instances.items():
            given = array[row, : instance.n_items]
            clipped = np.clip(given.astype(np.int64), 1, instance.n_states)
            possible = (given == clipped) & (
                instance.probabilities[np.arange(len(given)), clipped - 1] > 0
            )
            if not possible.all():
                item = int(np.argmin(possible))
                raise InputError(
                    f"options['states']: item {item} cannot be in state {given[item]}; "
                    f"its possible states are {(np.flatnonzero(instance.probabilities[item]) + 1).tolist()}"
                )
            if instance.scenario_weights is not None:
                with about("options['states']"):
                    instance.belief(given)
        return array

    def _refuse_masked(self, actions: Array) -> None:
        masked = (self.masks[np.arange(self.count), actions] == 0) & ~self.finished()
        if masked.any():
            row = int(np.argmax(masked))
            item, place = actions[row], f" in env {row}" if self.count > 1 else ""
            cost = "worst-case" if self.instance(row).overflow == "forbid" else "cheapest"
            reason = (
                "it is already picked"
                if self.states[row, item]
                else f"its {cost} cost does not fit the budget"
            )
            raise ValueError(f"item {item} is masked{place}: {reason}")


@compiled
def _write_instance_keys(progress: Array, rows: Array, keys: Array) -> None:
    for index in range(len(rows)):
        # Negative indices give keys that no episode uses for its hidden states.
        keys[index] = child_key(
            progress[rows[index]]["stream"], -2 - progress[rows[index]]["episodes"]
        )


def _table_width(samples: Iterable[Instance]) -> int:
    """Narrower tables are padded with columns of weight 0. Tables of different objectives would not mean the same."""
    kinds, width = set(), 0
    for sample in samples:
        kinds.add(type(sample.objective).__name__)
        width = max(width, objective_table(sample)[0].shape[2])
    if len(kinds) > 1:
        raise InputError(
            f'raw="objective" needs one kind of objective, but the generator makes {", ".join(sorted(kinds))}'
        )
    return width
