"""The model format, "cssmp-model": a folder with config.json and weights.safetensors. Loading one runs no code."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import safetensors.torch
import torch
from gymnasium import spaces
from pydantic import Field

from cssmp_env import InputError
from cssmp_env.engine import FEATURE_NAMES, FEATURE_VERSIONS, Layout
from cssmp_env.errors import about
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import PathLike, read_bytes, refuse_existing, write_atomically
from cssmp_env.utils.limits import MAX_ITEMS, MAX_STATES

from ..base import BatchAgent
from .item_agent import NETWORKS, ItemAgent
from .network import MAX_WIDTH

if TYPE_CHECKING:  # playing a saved model needs no stable-baselines3, which is slow to import
    from sb3_contrib import MaskablePPO

    from .policy import ItemPolicy

FORMAT, VERSION = "cssmp-model", 1
CONFIG, WEIGHTS = "config.json", "weights.safetensors"
SHIPPED = {name: Path(__file__).with_name("shipped") / name for name in ("ppo", "ppo-v1")}
Weights = dict[str, torch.Tensor]


class ItemShape(Schema):
    algorithm: Literal["maskable-ppo"] = "maskable-ppo"
    width: int = Field(ge=2, le=MAX_WIDTH, multiple_of=2)


class StockShape(Schema):
    algorithm: Literal["ppo", "a2c", "dqn"]
    least_items: int = Field(ge=1)
    n_items: int = Field(ge=1, le=MAX_ITEMS)
    n_states: int = Field(ge=1, le=MAX_STATES)


class Config(Schema):
    network: ItemShape | StockShape = Field(discriminator="algorithm")
    features_version: int
    weights_sha256: str
    training: dict[str, Any] = Field(default_factory=dict)  # how it was made; not needed to play it


def load_model(path: PathLike) -> BatchAgent:
    """The agent in a folder written by `cssmp train` or `save_model`."""
    folder, config, weights = _read_model(path)
    with about(folder / WEIGHTS):
        return agent_for(
            config.network, weights, config.weights_sha256[:16], config.features_version
        )


def load_policy(source: PathLike = "ppo") -> "ItemPolicy":
    """The weights of the agent "ppo" or "ppo-v1", or of a model folder, as an SB3 policy.

    Its `resize` fits it to an env. To train on from it, load its `state_dict()` into a MaskablePPO's policy.
    """
    from .policy import ItemPolicy

    folder, config, weights = _read_model(
        SHIPPED.get(source, source) if isinstance(source, str) else source
    )
    if not isinstance(config.network, ItemShape):
        raise InputError(f"{source} is a stock {config.network.algorithm} model, not an ItemPolicy")
    space = Layout(1, 1, config.features_version).space()
    with torch.random.fork_rng(devices=[]), about(folder / WEIGHTS):
        policy = ItemPolicy(space, spaces.Discrete(2), lambda _: 0.0, config.network.width)
        _filled(policy.network, weights)
    return policy


def _read_model(path: PathLike) -> tuple[Path, Config, Weights]:
    folder = Path(path).parent if Path(path).name in (CONFIG, WEIGHTS) else Path(path)
    if not (folder / CONFIG).is_file():
        raise InputError(f"{path} is not a model: expected a folder with {CONFIG} and {WEIGHTS}")
    config = read_document(folder / CONFIG, Config, FORMAT, VERSION)
    with about(folder / CONFIG):
        if config.features_version not in FEATURE_VERSIONS:
            raise InputError(
                f"features_version is {config.features_version}, but this cssmp has only 1 and 2"
            )
    with about(folder / WEIGHTS):
        data = read_bytes(folder / WEIGHTS)
        if hashlib.sha256(data).hexdigest() != config.weights_sha256:
            raise InputError(
                f"the file is damaged, or from another model: its checksum is not the one in {CONFIG}"
            )
        return folder, config, read_tensors(data)


def save_model(
    model: "MaskablePPO | ItemPolicy", path: PathLike, *, overwrite: bool = False
) -> None:
    """Write a MaskablePPO model whose policy is `ItemPolicy` as a folder that `load_model` and `cssmp bench` read."""
    policy: Any = getattr(model, "policy", model)
    if not isinstance(getattr(policy, "network", None), tuple(NETWORKS.values())):
        raise InputError(
            f"save_model takes a model with ItemPolicy, not {type(policy).__name__}; use SB3's own save()"
        )
    for name in (CONFIG, WEIGHTS):
        refuse_existing(Path(path, name), overwrite)
    write_model(
        Path(path), ItemShape(width=policy.width), weights_of(policy), {}, policy.features_version
    )


def write_model(
    folder: Path,
    shape: ItemShape | StockShape,
    weights: Weights,
    training: dict[str, Any],
    features: int = 1,
) -> None:
    data = safetensors.torch.save(weights)
    digest = hashlib.sha256(data).hexdigest()
    config = Config(
        network=shape, features_version=features, weights_sha256=digest, training=training
    )
    write_atomically(folder / WEIGHTS, data)
    write_atomically(folder / CONFIG, document_bytes(config, FORMAT, VERSION))


def weights_of(policy: Any) -> Weights:
    """A copy of the weights that a model file holds."""
    state = getattr(policy, "network", policy).state_dict()
    return {name: tensor.detach().cpu().clone().contiguous() for name, tensor in state.items()}


def read_tensors(data: bytes) -> Weights:
    try:
        return safetensors.torch.load(data)
    except Exception as error:
        raise InputError(f"the file is damaged: {error}") from None


def agent_for(
    shape: ItemShape | StockShape, weights: Weights, digest: str = "", features: int = 1
) -> BatchAgent:
    if isinstance(shape, ItemShape):
        with torch.random.fork_rng(devices=[]):  # leaves the caller's random numbers as they were
            return ItemAgent(_filled(NETWORKS[features](shape.width), weights), digest)
    from .stock import StockAgent, stock_policy

    if sum(tensor.numel() for tensor in weights.values()) < 64 * len(FEATURE_NAMES) * shape.n_items:
        raise InputError(f"the weights are too few for the {shape.n_items:,} items in {CONFIG}")
    policy = stock_policy(shape.algorithm, shape.n_items, shape.n_states, features)
    return StockAgent(_filled(policy, weights), shape.least_items, digest)


def _filled(module: Any, weights: Weights) -> Any:
    if not all(
        tensor.is_floating_point() and tensor.float().isfinite().all()
        for tensor in weights.values()
    ):
        raise InputError("some weights are not finite numbers")
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise InputError(
            f"the weights do not fit the network in {CONFIG}: {str(error).splitlines()[1].strip()[:200]}"
        ) from None
    return module


def shipped_agent() -> ItemAgent:
    """The agent `ppo`."""
    return cast(ItemAgent, load_model(SHIPPED["ppo"]))


def first_shipped_agent() -> BatchAgent:
    """The agent `ppo-v1`."""
    return load_model(SHIPPED["ppo-v1"])
