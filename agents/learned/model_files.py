"""The model format, "cssmp-model": a folder with config.json and weights.safetensors.

Loading a model runs no code from it.
"""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import safetensors.torch
import torch
from gymnasium import spaces
from pydantic import Field, NonNegativeInt, SerializerFunctionWrapHandler, model_serializer

from cssmp_env import InputError
from cssmp_env.errors import errors_about
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import PathLike, read_bytes, refuse_existing, write_atomically
from cssmp_env.observations.features import FEATURE_VERSIONS
from cssmp_env.observations.layout import RAW_NAMES, Layout, MarkovSizes
from cssmp_env.utils.limits import MAX_ITEMS, MAX_STATES

from ..base import BatchAgent
from .item_networks import MAX_WIDTH, NETWORKS
from .network_agents import ItemAgent, SetAgent
from .set_network import SetNetwork

# stable-baselines3 is slow to import and our networks play without it, so the modules that
# need it are imported inside functions.
if TYPE_CHECKING:
    from sb3_contrib import MaskablePPO

    from .policy import ItemPolicy, SetPolicy

FORMAT = "cssmp-model"
VERSION = 3  # A model is written in the lowest version that holds it.
RAW = 0  # in place of a version of the item features, for a model that sees `raw="all"`
CONFIG = "config.json"
WEIGHTS = "weights.safetensors"
SHIPPED = {name: Path(__file__).with_name("shipped") / name for name in ("ppo", "ppo-v1")}
Weights = dict[str, torch.Tensor]


class ItemShape(Schema):
    """The size of an item-wise network: `ItemPolicy`'s, or `SetPolicy`'s."""

    algorithm: Literal["maskable-ppo"] = "maskable-ppo"
    width: int = Field(ge=2, le=MAX_WIDTH, multiple_of=2)


class RawSizes(Schema):
    """The room in a stock model's raw observations, as in `MarkovSizes`."""

    scenarios: NonNegativeInt
    columns: NonNegativeInt
    prerequisites: NonNegativeInt
    groups: NonNegativeInt
    elements: NonNegativeInt = 0
    members: NonNegativeInt = 0

    @model_serializer(mode="wrap")
    def _as_version_2_if_possible(self, serialize: SerializerFunctionWrapHandler) -> Any:
        sizes = serialize(self)
        if not self.elements:
            del sizes["elements"], sizes["members"]
        return sizes


class StockShape(Schema):
    """The algorithm of a stock model, and the sizes of the instances that it was trained on."""

    algorithm: Literal["ppo", "a2c", "dqn"]
    least_items: int = Field(ge=1)
    n_items: int = Field(ge=1, le=MAX_ITEMS)
    n_states: int = Field(ge=1, le=MAX_STATES)
    raw: RawSizes | None = None

    def layout(self, features: int) -> Layout:
        """Return the layout of the model's observations."""
        if self.raw is None:
            return Layout(self.n_items, self.n_states, features)
        sizes = MarkovSizes(**self.raw.model_dump())
        return Layout(self.n_items, self.n_states, features, RAW_NAMES, markov=sizes)

    @model_serializer(mode="wrap")
    def _as_version_1_if_possible(self, serialize: SerializerFunctionWrapHandler) -> Any:
        return {key: value for key, value in serialize(self).items() if value is not None}


class ModelConfig(Schema):
    """The content of config.json. `training` says how the model was made, and is never read."""

    network: ItemShape | StockShape = Field(discriminator="algorithm")
    features_version: int
    weights_sha256: str
    training: dict[str, Any] = Field(default_factory=dict)


def load_model(path: PathLike) -> BatchAgent:
    """Load a model as an agent.

    Args:
        path: A folder written by `cssmp train` or `save_model`, or one of its two files.

    Returns:
        An agent that plays the model's most probable legal action.

    Raises:
        InputError: If the folder holds no model, or a damaged one.
    """
    folder, config, weights = _read_model(path)
    digest = config.weights_sha256[:16]
    with errors_about(folder / WEIGHTS):
        return agent_for(config.network, weights, digest, config.features_version)


def load_policy(source: PathLike = "ppo") -> "ItemPolicy | SetPolicy":
    """Load an item-wise model as an SB3 policy.

    To train on from it, load its `state_dict()` into the policy of a MaskablePPO model. To call
    its `predict`, first fit it to an env with its `resize`.

    Args:
        source: The name of a shipped agent, "ppo" or "ppo-v1", or a model's folder.

    Returns:
        An `ItemPolicy` with the model's weights, or a `SetPolicy` if it sees raw observations.

    Raises:
        InputError: If there is no such model, or it is a stock algorithm's.
    """
    from .policy import ItemPolicy, SetPolicy

    path = SHIPPED.get(source, source) if isinstance(source, str) else source
    folder, config, weights = _read_model(path)
    if not isinstance(config.network, ItemShape):
        raise InputError(f"{source} is a stock {config.network.algorithm} model, not an ItemPolicy")
    policy_class: Any = ItemPolicy
    one_item = Layout(1, 1, config.features_version)
    if config.features_version == RAW:
        policy_class = SetPolicy
        one_item = one_item._replace(raw=RAW_NAMES, markov=MarkovSizes())
    with torch.random.fork_rng(devices=[]), errors_about(folder / WEIGHTS):
        policy = policy_class(
            one_item.space(), spaces.Discrete(2), lambda _: 0.0, config.network.width
        )
        _load_weights(policy.network, weights)
    return policy


def save_model(
    model: "MaskablePPO | ItemPolicy | SetPolicy", path: PathLike, *, overwrite: bool = False
) -> None:
    """Write an item-wise model as a folder that `load_model` and `cssmp bench` read.

    Args:
        model: A MaskablePPO model whose policy is `ItemPolicy` or `SetPolicy`, or that policy.
        path: The folder.
        overwrite: Whether to replace a model that the folder already holds.

    Raises:
        InputError: If the model has another policy, or the folder is taken.
    """
    policy: Any = getattr(model, "policy", model)
    network = getattr(policy, "network", None)
    if not isinstance(network, (*NETWORKS.values(), SetNetwork)):
        raise InputError(
            "save_model takes a model with ItemPolicy or SetPolicy, "
            f"not {type(policy).__name__}; use SB3's own save()"
        )
    for name in (CONFIG, WEIGHTS):
        refuse_existing(Path(path, name), overwrite)
    shape = ItemShape(width=policy.width)
    features = RAW if isinstance(network, SetNetwork) else policy.features_version
    write_model(Path(path), shape, weights_of(policy), training={}, features=features)


def write_model(
    folder: Path,
    shape: ItemShape | StockShape,
    weights: Weights,
    training: dict[str, Any],
    features: int = 1,
) -> None:
    """Write a model's two files, replacing any that are there.

    Args:
        folder: The model's folder.
        shape: The network's kind and size.
        weights: What `weights_of` returns.
        training: Plain data that says how the model was made.
        features: The version of the item features, or `RAW`.
    """
    data = safetensors.torch.save(weights)
    config = ModelConfig(
        network=shape,
        features_version=features,
        weights_sha256=hashlib.sha256(data).hexdigest(),
        training=training,
    )
    write_atomically(folder / WEIGHTS, data)
    write_atomically(folder / CONFIG, document_bytes(config, FORMAT, _lowest_version(config)))


def _lowest_version(config: ModelConfig) -> int:
    """Version 2 added raw observations, and version 3 a stock model's room for sets."""
    shape = config.network
    if isinstance(shape, StockShape) and shape.raw is not None and shape.raw.elements:
        return 3
    return 2 if config.features_version == RAW else 1


def saved_part_of(policy: Any) -> torch.nn.Module:
    """Return what a model file holds of an SB3 policy: its `network`, or else all of it."""
    return getattr(policy, "network", policy)


def weights_of(policy: Any) -> Weights:
    """Return a copy of the weights that a model file holds of an SB3 policy."""
    state = saved_part_of(policy).state_dict()
    return {name: tensor.detach().cpu().clone().contiguous() for name, tensor in state.items()}


def read_tensors(data: bytes) -> Weights:
    """Return the tensors in the bytes of a safetensors file, or raise `InputError`."""
    try:
        return safetensors.torch.load(data)
    except Exception as error:
        raise InputError(f"the file is damaged: {error}") from None


def agent_for(
    shape: ItemShape | StockShape, weights: Weights, digest: str = "", features: int = 1
) -> BatchAgent:
    """Make an agent of a network's weights. The caller's random numbers stay as they were.

    Args:
        shape: The network's kind and size.
        weights: What `weights_of` returns.
        digest: What tells these weights from others in stored results.
        features: The version of the item features, or `RAW`.

    Returns:
        An agent that plays the network's most probable legal action.
    """
    with torch.random.fork_rng(devices=[]):
        if isinstance(shape, StockShape):
            return _stock_agent_for(shape, weights, digest, features)
        network_class = SetNetwork if features == RAW else NETWORKS[features]
        network: Any = network_class(shape.width)
    _load_weights(network, weights)
    agent_class = SetAgent if features == RAW else ItemAgent
    return agent_class(network, digest)


def shipped_agent() -> ItemAgent:
    """Return the agent `ppo`."""
    return cast(ItemAgent, load_model(SHIPPED["ppo"]))


def first_shipped_agent() -> BatchAgent:
    """Return the agent `ppo-v1`."""
    return load_model(SHIPPED["ppo-v1"])


def _read_model(path: PathLike) -> tuple[Path, ModelConfig, Weights]:
    """Return a model's folder, its checked config and its weights."""
    folder = Path(path)
    if folder.name in (CONFIG, WEIGHTS):
        folder = folder.parent
    if not (folder / CONFIG).is_file():
        raise InputError(f"{path} is not a model: expected a folder with {CONFIG} and {WEIGHTS}")
    config = read_document(folder / CONFIG, ModelConfig, FORMAT, VERSION)
    with errors_about(folder / CONFIG):
        if config.features_version not in (RAW, *FEATURE_VERSIONS):
            raise InputError(
                f"features_version is {config.features_version}, but this cssmp has only 1 and 2, "
                "and 0 for raw observations"
            )
    with errors_about(folder / WEIGHTS):
        data = read_bytes(folder / WEIGHTS)
        if hashlib.sha256(data).hexdigest() != config.weights_sha256:
            raise InputError(
                "the file is damaged, or from another model: "
                f"its checksum is not the one in {CONFIG}"
            )
        return folder, config, read_tensors(data)


def _stock_agent_for(shape: StockShape, weights: Weights, digest: str, features: int) -> BatchAgent:
    from .sb3_agent import STOCK_ALGORITHMS, StockAgent

    # A damaged config must not make a huge network be built.
    n_weights = sum(tensor.numel() for tensor in weights.values())
    inputs_per_item = len(FEATURE_VERSIONS[1])
    set_inputs = 0
    if shape.raw is not None:
        raw = shape.raw
        set_inputs = raw.elements + raw.members
        per_state = len(RAW_NAMES) + raw.scenarios + raw.columns + raw.prerequisites
        inputs_per_item = shape.n_states * per_state + raw.groups
    if n_weights < 64 * (inputs_per_item * shape.n_items + set_inputs):  # SB3's MLP is 64 wide.
        raise InputError(f"the weights are too few for the {shape.n_items:,} items in {CONFIG}")
    policy_class = STOCK_ALGORITHMS[shape.algorithm].policy_aliases["MultiInputPolicy"]
    action_space = spaces.Discrete(shape.n_items + 1)
    policy = policy_class(shape.layout(features).space(), action_space, lr_schedule=lambda _: 0.0)
    _load_weights(policy, weights)
    return StockAgent(policy, shape.least_items, digest)


def _load_weights(module: torch.nn.Module, weights: Weights) -> None:
    for tensor in weights.values():
        if not tensor.is_floating_point() or not tensor.float().isfinite().all():
            raise InputError("some weights are not finite numbers")
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        first_problem = str(error).splitlines()[1].strip()[:200]
        raise InputError(
            f"the weights do not fit the network in {CONFIG}: {first_problem}"
        ) from None
