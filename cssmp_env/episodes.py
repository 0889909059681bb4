"""An env's episodes: the engine's, with the env's arguments checked, and a fresh instance each under a generator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from .arrays import Array
from .engine.episodes import Episodes, observation_space
from .engine.randomness import child_key, generator_for
from .engine.stack import InstanceStack
from .errors import InputError, about
from .formats.files import as_instance
from .formats.storage import PathLike
from .generators.recommendation import default_instance
from .instance import Instance
from .options import unknown, whole_number
from .suites import load_suite
from .text import shown

InstanceGenerator = Callable[[np.random.Generator], Instance]
InstanceSource = Instance | PathLike
ON_INVALID = ("end", "ignore", "raise")


class EnvEpisodes(Episodes):
    """The arguments after `count` are those of `CSSMPEnv`."""

    def __init__(
        self,
        count: int,
        instance: InstanceSource | None = None,
        generator: InstanceGenerator | str | None = None,
        features: bool | None = None,
        on_invalid: str = "end",
        step_limit: int | None = None,
    ) -> None:
        generator = load_suite(generator).generator if isinstance(generator, str) else generator
        self.generator, self.on_invalid = generator, on_invalid
        if on_invalid not in ON_INVALID:
            raise unknown("on_invalid", on_invalid, ON_INVALID)
        if step_limit is not None and on_invalid != "ignore":
            raise InputError('step_limit applies to on_invalid="ignore" only: no other episode can run on')
        if features not in (None, True, False):
            raise InputError(f"features must be True or False, not {shown(features)}")
        if generator is None:
            stack = InstanceStack.of(default_instance() if instance is None else as_instance(instance))
        elif instance is not None:
            raise InputError("pass an instance or a generator, not both")
        else:
            stack = _stack_for(generator, count)
        self.n_states, limit = stack.n_states, 0
        if on_invalid == "ignore":
            limit = 2 * (stack.n_items + 1) if step_limit is None else whole_number("step_limit", step_limit)
        super().__init__(count, stack, generator is not None if features is None else features, limit)

    def observation_space(self) -> spaces.Dict:
        return observation_space(self.n_items, self.n_states, self.features is not None)

    def instance(self, row: int) -> Instance:
        return self.stack.instances[row if self.generator else 0]

    def overflow(self, row: int) -> int | None:
        """The item whose overflow ended this episode, if one did."""
        return int(self.progress[row]["last_item"]) if self.progress[row]["overflowed"] else None

    def restart(self, chosen: Array | None = None, states: object = None) -> None:
        """Begin the next episode where `chosen` (count,) is true, or everywhere. `states` fixes the hidden states."""
        chosen = np.ones(self.count, bool) if chosen is None else chosen
        if states is None:
            self._draw_instances(chosen)
        else:
            drawn = {int(row): self._next_instance(row) for row in np.flatnonzero(chosen)}
            forced = self._checked_states(states, drawn)[chosen]
            self._load(drawn if self.generator else {})
        super().restart(chosen)
        if states is not None:
            self.force(chosen, forced)

    def step(self, actions: Array, restart_finished: bool = False) -> None:
        if self.on_invalid == "raise":
            self._refuse_masked(actions)
        if restart_finished and self.generator:
            self._draw_instances(self.finished())
        self._advance(actions, restart_finished)

    def _next_instance(self, row: Any) -> Instance:
        if self.generator is None:
            return self.instance(0)
        episode = self.progress[row]
        # Negative indices give keys that no episode uses for its hidden states.
        instance = _generate(self.generator, child_key(episode["stream"], -2 - episode["episodes"]))
        may_be_smaller = hasattr(self.generator, "max_items")
        fits = instance.n_items <= self.n_items if may_be_smaller else instance.n_items == self.n_items
        if not fits or instance.n_states > self.n_states:
            raise InputError(
                f"the generator made an instance with {instance.n_items} items and {instance.n_states} states, but the "
                f"spaces are for {self.n_items} and {self.n_states}; if sizes vary, give it max_items and max_states"
            )
        return instance

    def _draw_instances(self, chosen: Array) -> None:
        if self.generator:
            self._load({int(row): self._next_instance(row) for row in np.flatnonzero(chosen)})

    def _load(self, instances: dict[int, Instance]) -> None:
        for row, instance in instances.items():
            self.stack.load(row, instance)
        self._bind()

    def _checked_states(self, states: object, instances: dict[int, Instance]) -> Array:
        array = np.asarray(states)
        if array.shape not in ((self.n_items,), (self.count, self.n_items)) or array.dtype.kind not in "iu":
            raise InputError(
                f"options['states'] needs a whole number for each of {self.n_items} items, "
                f"not {array.dtype} of shape {array.shape}"
            )
        array = np.broadcast_to(array, (self.count, self.n_items))
        for row, instance in instances.items():
            given = array[row, : instance.n_items]
            clipped = np.clip(given.astype(np.int64), 1, instance.n_states)
            possible = (given == clipped) & (instance.probabilities[np.arange(len(given)), clipped - 1] > 0)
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
            reason = "it is already picked" if self.states[row, item] else f"its {cost} cost does not fit the budget"
            raise ValueError(f"item {item} is masked{place}: {reason}")


def _generate(generator: InstanceGenerator, key: int) -> Instance:
    instance = generator(generator_for(key))
    if not isinstance(instance, Instance):
        raise InputError(f"the generator must return an Instance, but returned {shown(instance)}")
    return instance


def _stack_for(generator: InstanceGenerator, count: int) -> InstanceStack:
    if not callable(generator) or isinstance(generator, type):
        raise InputError(f"generator must be called as generator(rng) to give an Instance; got {shown(generator)}")
    sample = _generate(generator, 0)
    n_items, n_states = getattr(generator, "max_items", sample.n_items), getattr(generator, "max_states", 1)
    return InstanceStack(count, n_items, max(n_states, sample.n_states))
