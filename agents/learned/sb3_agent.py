"""Makes an agent of any stable-baselines3 (SB3) or sb3-contrib model."""

import copy
import dataclasses
import inspect
import itertools
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from cssmp_env import InputError, Instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.observations.features import FEATURE_VERSIONS
from cssmp_env.observations.layout import RAW_NAMES, Layout, MarkovSizes
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_STATES
from cssmp_env.utils.text import short_repr
from cssmp_env.wrappers import flattened

from ..fingerprint import fingerprint
from .network_agents import ItemAgent, NetworkAgent, SetAgent
from .policy import ItemPolicy, ScoringPolicy, SetPolicy
from .policy_agent import PolicyAgent
from .repeatability import SeededSampling, one_thread
from .training_env import RowByRow, apply_all, read_training_env

OUTPUT_LAYERS = ("action_net", "q_net", "quantile_net")  # Each gives a score per action.
NETWORK_AGENTS: dict[type, type[NetworkAgent]] = {ItemPolicy: ItemAgent, SetPolicy: SetAgent}
STOCK_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}


class SB3Agent(PolicyAgent):
    """Plays a model that was trained on a CSSMP env.

    The agent plays a copy of the weights as they are when it is made. It repeats what the wrappers
    of the model's env do, such as `VecNormalize`, and pads smaller instances as that env does.

    A model that takes action masks always gets them. One that does not may pick a masked item,
    which ends the episode and counts as an illegal pick.

    Args:
        model: An algorithm, such as `MaskablePPO`, or its policy. A policy has no env, and so is
            shown the env's own observation, as it is or flattened.
        deterministic: Whether to take the most probable action. Otherwise an action is sampled
            with the episode's random generator.
        mask: Whether a model that takes no masks chooses among the legal actions only, as the
            `stock-` agents do.

    Raises:
        InputError: If a wrapper of the model's env changes actions or remembers earlier steps.
    """

    is_masked = False

    def __init__(
        self, model: BaseAlgorithm | BasePolicy, deterministic: bool = True, *, mask: bool = False
    ) -> None:
        if not hasattr(model, "predict") or not hasattr(model, "observation_space"):
            raise InputError(
                f"SB3Agent needs a stable-baselines3 model or policy, not {type(model).__name__}"
            )
        self.deterministic = deterministic
        self._policy = _detached_copy(getattr(model, "policy", model))
        self._takes_masks = "action_masks" in inspect.signature(self._policy.predict).parameters
        self.is_masked = bool(mask) and not self._takes_masks
        if self.is_masked and self._output_layer() is None:
            raise InputError(
                f"{type(self._policy).__name__} cannot be masked: "
                f"it has none of {', '.join(OUTPUT_LAYERS)}"
            )
        self._training_env = read_training_env(getattr(model, "env", None), skip_reshaping=True)
        self._lacks_env = isinstance(model, BaseAlgorithm) and model.env is None  # as after `load`
        self._layout_by_n_states: dict[int, Layout] = {}

    def options(self) -> dict[str, Any]:
        """Return what tells this agent from others in stored results."""
        env = self._training_env
        weights = dict(self._policy.state_dict())
        layers = [(name, _settings_of(layer)) for name, layer in self._policy.named_modules()]
        options = {
            "deterministic": self.deterministic,
            "digest": fingerprint([weights, *(env.wrapper_states or [None])], skip_rngs=True),
            # Equal weights can be put to other uses: with other activations, or on other entries.
            "set_up": fingerprint([layers, env.normalizer_settings()]),
        }
        if self.is_masked:
            options["mask"] = True
        return options | env.time_limit_option()

    def caveat(self, instance: Instance) -> str | None:
        """Return how scoring this instance differs from the model's training, if it does."""
        space = self._policy.observation_space
        was_rescaled = isinstance(space, spaces.Box) and space.low.flat[0] != 0
        if was_rescaled and not self._training_env.changes_observations:
            return (
                "a model was trained on rescaled observations, such as those of "
                "NormalizeObservation, but is shown plain ones, so its score means little; "
                "score it as a PolicyAgent, with the env that it was trained in"
            )
        return super().caveat(instance)

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions; see `PolicyAgent.choose`."""
        if self._network_agent:
            masks = self._training_env.masks_within_time_limit(states, masks)
            return self._network_agent.choose(states, masks)
        with one_thread(self._is_small):
            return super().choose(states, masks)

    def _env_space(self) -> spaces.Space[Any]:
        """Return the observation space beneath SB3's own wrappers."""
        if self._training_env.env_space is not None:
            return self._training_env.env_space
        return self._policy.observation_space

    def _layout_for(self, instance: Instance) -> Layout:
        if self._training_env.layout is not None:
            return self._training_env.layout
        if isinstance(self._policy, SetPolicy):
            return Layout.markov_for(instance)
        if isinstance(self._policy, ItemPolicy):
            return Layout(instance.n_items, instance.n_states, self._policy.features_version)
        if instance.n_states not in self._layout_by_n_states:
            layout = _infer_layout(self._env_space(), self._policy.action_space, instance)
            self._layout_by_n_states[instance.n_states] = layout
        return self._layout_by_n_states[instance.n_states]

    def _plan(self, instance: Instance) -> None:
        agent_class = NETWORK_AGENTS.get(type(self._policy))
        self._network_agent = None
        if agent_class and self.deterministic and not self._training_env.changes_observations:
            # This makes the very picks that the model makes once it is saved and loaded.
            self._network_agent = agent_class(self._policy.network, digest="")
            self._network_agent.plan(instance)
            return

        super()._plan(instance)
        space = self._layout.space()
        self._names = tuple(space)
        n_weights = sum(weights.numel() for weights in self._policy.parameters())
        self._is_small = n_weights < 5_000_000  # Only a larger network gains from more threads.
        if isinstance(self._policy, ScoringPolicy) and self._training_env.layout is None:
            self._policy.resize(space)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._rngs = rngs if self.deterministic else list(rngs)
        self._recurrent_states: list[Any] = [None] * len(rngs)

    def _predict(self, states: Array, masks: Array, rows: Array) -> Any:
        observations = self._observe(states, masks)
        is_recurrent = hasattr(self._policy, "lstm_actor")
        if self.deterministic and not is_recurrent:
            actions, _ = self._call_model(observations, recurrent_state=None)
            return actions

        # Each episode has its own random generator and recurrent state.
        actions = []
        for position, row in enumerate(rows.tolist()):
            seed = 0 if self.deterministic else int(self._rngs[row].integers(2**63))
            batch_of_one = {name: entry[position, None] for name, entry in observations.items()}
            with SeededSampling(seed, self._policy.device):
                action, state = self._call_model(batch_of_one, self._recurrent_states[row])
            self._recurrent_states[row] = state
            actions.append(action.item())
        return actions

    def _call_model(self, observations: dict[str, Array], recurrent_state: Any) -> tuple[Any, Any]:
        masks = observations["action_mask"] > 0
        arguments = {"state": recurrent_state, "deterministic": self.deterministic}
        if self._takes_masks:
            arguments["action_masks"] = masks
        with self._masked_output(masks):
            return self._policy.predict(self._as_in_training(observations), **arguments)

    def _as_in_training(self, observations: dict[str, Array]) -> Any:
        """Return a batch of the bare env's observations as the model's env would show them."""
        env = self._training_env
        space = self._env_space()
        if env.layout is not None:
            transforms = env.env_transforms if env.is_batched else map(RowByRow, env.env_transforms)
            batch = apply_all(transforms, observations)
        elif isinstance(space, spaces.Dict):
            batch = {name: observations[name] for name in space}
        else:
            batch = flattened(self._names, observations)
        return apply_all(env.vec_transforms, batch)

    def _masked_output(self, masks: Array) -> AbstractContextManager[Any]:
        """Return a context in which a masked agent's illegal actions score −∞."""
        if not self.is_masked:
            return nullcontext()

        def mask_scores(layer: Any, inputs: Any, scores: torch.Tensor) -> torch.Tensor:
            is_legal = torch.as_tensor(masks, device=scores.device)
            if scores.ndim == 3:  # (m, quantiles, n + 1)
                is_legal = is_legal[:, None]
            return scores.masked_fill(~is_legal, -torch.inf)

        return self._output_layer().register_forward_hook(mask_scores)

    def _output_layer(self) -> Any:
        for name in OUTPUT_LAYERS:
            if hasattr(self._policy, name):
                return getattr(self._policy, name)
        return None


class StockAgent(SB3Agent):
    """Plays a stock algorithm's default MLP. It was trained without masks, but plays with them.

    Args:
        policy: The model's policy.
        least_items: The number of items in the smallest instance that it was trained on.
        digest: What tells these weights from others in stored results.
    """

    runs_users_code = False
    _knows_padding = True

    def __init__(self, policy: BasePolicy, least_items: int, digest: str) -> None:
        super().__init__(policy, mask=True)
        self.least_items = least_items
        self.digest = digest

    def options(self) -> dict[str, Any]:
        """Return what tells this agent from others in stored results."""
        return {"least_items": self.least_items, "digest": self.digest}

    def check(self, instance: Instance) -> None:
        """Raise InputError unless the model was trained on instances of this size."""
        layout = self._layout_for(instance)
        has_known_size = self.least_items <= instance.n_items <= layout.n_items
        if has_known_size and instance.n_states <= layout.n_states:
            super().check(instance)
            return
        sizes = f"{self.least_items} to {layout.n_items}"
        if self.least_items == layout.n_items:
            sizes = str(layout.n_items)
        raise InputError(
            f"the model was trained for {sizes} items and up to {layout.n_states} states, but the "
            f"instance has {instance.n_items} and {instance.n_states}; only the default "
            "algorithm's models serve any size"
        )


def with_wrappers_of(agent: SB3Agent, envs: Sequence[Any]) -> SB3Agent:
    """Return the agent, or if its model had no env, a copy that sees what one of these shows.

    Only an env with the model's observation space counts. Its time limit is not taken over.
    """
    if not agent._lacks_env:  # noqa: SLF001
        return agent
    space = agent._policy.observation_space  # noqa: SLF001
    fitting = [
        read_training_env(env, skip_reshaping=True)
        for env in envs
        if getattr(env, "single_observation_space", env.observation_space) == space
    ]
    if not any(one.changes_observations for one in fitting):
        return agent
    if len(fitting) > 1:
        raise InputError(
            "the model has no env, and several of those given could be its own; "
            "choose with model.set_env"
        )
    wrapped_agent = copy.copy(agent)
    vars(wrapped_agent).update(
        _training_env=dataclasses.replace(fitting[0], max_steps=None),
        _layout_by_n_states={},
        _lacks_env=False,
        _instance=None,  # so that it plans again
    )
    return wrapped_agent


def load_zip(path: PathLike, mask: bool = False) -> SB3Agent:
    """Load a file written by any SB3 algorithm's `save()`. It is a pickle, so it can run any code.

    Args:
        path: The zip file.
        mask: As for `SB3Agent`.

    Returns:
        An agent that plays the model's policy.

    Raises:
        InputError: If the file is no SB3 model.
    """
    try:
        data: Any
        data, parameters, _ = load_from_zip_file(os.fspath(path), device="cpu")
        arguments = [data["observation_space"], data["action_space"]]
        if not issubclass(data["policy_class"], ARSPolicy):  # Only ARS has no learning rate.
            arguments.append(lambda _: 0.0)
        policy = data["policy_class"](*arguments, **data["policy_kwargs"])
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(
            f"{path} could not be loaded as an SB3 model: {type(error).__name__}: {error}"
        ) from None
    return SB3Agent(policy, mask=mask)


def _detached_copy(policy: Any) -> Any:
    """Copy a policy without its last action distribution, whose tensors cannot be copied."""
    distribution = getattr(getattr(policy, "action_dist", None), "distribution", None)
    return copy.deepcopy(policy, {id(distribution): None})


def _settings_of(layer: torch.nn.Module) -> list[object]:
    """Return a layer's class and plain attributes, but for the mode that playing switches."""
    attributes = {
        name: value
        for name, value in vars(layer).items()
        if isinstance(value, (int, float, str)) and name != "training"
    }
    return [type(layer).__name__, attributes]


def _infer_layout(space: spaces.Space[Any], action_space: Any, instance: Instance) -> Layout:
    """Read the layout from a model's spaces, and from the instance what they do not tell."""
    if not hasattr(action_space, "n"):
        raise InputError(
            f"the model was trained for the action space {action_space}, not for items"
        )
    n_items = int(action_space.n) - 1
    layout = None
    if isinstance(space, spaces.Dict):
        layout = _layout_of_dict_space(space, n_items, instance)
    elif isinstance(space, spaces.Box) and len(space.shape) == 1:
        layout = _layout_of_flat_space(space, n_items, instance)
    if layout is None:
        raise InputError(
            f"the model's observation space is not that of a CSSMP env: {short_repr(space)}. "
            "If it was trained through other wrappers, score it as a PolicyAgent"
        )
    return layout


def _layout_of_dict_space(space: spaces.Dict, n_items: int, instance: Instance) -> Layout | None:
    layout = Layout.of(space, n_items, instance.n_states)
    entries = layout.space().spaces
    for name, entry in space.items():
        if name not in entries or entry.shape != entries[name].shape:
            return None
    return layout


def _layout_of_flat_space(space: spaces.Box, n_items: int, instance: Instance) -> Layout | None:
    """Find the layout whose flattened space has the same length and the same bounds."""
    n_states = instance.n_states
    if 1 <= space.high[-1] <= MAX_STATES:  # The last entry is an item's state.
        n_states = int(space.high[-1])
    plain_layouts = [Layout(n_items, n_states, features) for features in (False, *FEATURE_VERSIONS)]
    raw_choices: list[tuple[Any, Any]] = [
        (raw, None)
        for size in range(len(RAW_NAMES) + 1)
        for raw in itertools.combinations(RAW_NAMES, size)
    ]
    raw_choices.append((RAW_NAMES, MarkovSizes.of_instance(instance)))
    for (raw, markov), plain_layout in itertools.product(raw_choices, plain_layouts):
        layout = plain_layout._replace(raw=raw, markov=markov)
        flat: Any = spaces.flatten_space(layout.space())
        if np.array_equal(flat.low, space.low) and np.array_equal(flat.high, space.high):
            return layout
    # A wrapper may have changed the bounds. Without raw entries, the length alone tells.
    for layout in plain_layouts:
        if (spaces.flatdim(layout.space()),) == space.shape:
            return layout
    return None
