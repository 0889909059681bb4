"""The untrained models that `train` starts from, with their hyperparameters."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib import MaskablePPO

from cssmp_env.observations.layout import Layout
from cssmp_env.utils.options import whole_number

from ..learned import stock
from ..learned.model_files import RAW, ItemShape, StockShape
from ..learned.policy import ItemPolicy
from ..learned.set_policy import SetPolicy, working_size
from ..learned.vec_env import SB3VecEnv
from .broad import BroadCurriculum
from .broad_ppo import BroadPPO
from .control_variate import ControlVariate
from .curriculum import USUAL_ITEMS, Curriculum

# Above USUAL_ITEMS, all but the last shrink in proportion.
DEFAULT_STEPS = 300_000
DEFAULT_STOCK_STEPS = 100_000
DEFAULT_RAW_STEPS = 2**20
DEFAULT_BROAD_STEPS = 2_500_000  # Longer runs unlearn some of the use of information.
MAX_STOCK_ITEMS = 5_000
MAX_STOCK_INPUTS = 200_000
# These are over all sub-envs, and bound a rollout's memory.
ITEMS_PER_VECTOR_STEP = 2**15
RAW_NUMBERS_PER_VECTOR_STEP = 2**22


def default_steps(algorithm: str, curriculum: Curriculum | BroadCurriculum) -> int:
    """Returns a number of env steps that takes a few minutes."""
    if isinstance(curriculum, BroadCurriculum):
        return DEFAULT_BROAD_STEPS
    if algorithm in stock.CLASSES:
        steps = DEFAULT_STOCK_STEPS
    elif curriculum.features == RAW:
        steps = DEFAULT_RAW_STEPS
    else:
        steps = DEFAULT_STEPS
    return steps * USUAL_ITEMS // max(curriculum.most_items, USUAL_ITEMS)


def build_model(
    algorithm: str, curriculum: Curriculum | BroadCurriculum, seed: int
) -> tuple[Any, ItemShape | StockShape]:
    """Returns an untrained SB3 model, and the shape that its model file will state."""
    model: Any
    if isinstance(curriculum, BroadCurriculum):
        model = BroadPPO(seed)
    elif algorithm in stock.CLASSES:
        return _build_stock_model(algorithm, curriculum, seed)
    elif curriculum.features == RAW:
        model = _build_set_model(curriculum, seed)
    else:
        model = _build_item_model(curriculum, seed)
    return model, ItemShape(width=model.policy.width)


def _build_stock_model(algorithm: str, curriculum: Curriculum, seed: int) -> tuple[Any, StockShape]:
    whole_number("the number of items, for an MLP,", curriculum.most_items, 1, MAX_STOCK_ITEMS)
    env = SB3VecEnv(stock.N_ENVS, scale_rewards=True, **curriculum.env_arguments)
    space: Any = env.observation_space
    whole_number(
        "the size of an observation, for an MLP,", spaces.flatdim(space), 1, MAX_STOCK_INPUTS
    )
    layout = Layout.of(space, space["states"].shape[0], 0)
    shape = StockShape.model_validate(
        {
            "algorithm": algorithm,
            "least_items": curriculum.least_items,
            "n_items": layout.n_items,
            "n_states": layout.n_states,
            "raw": None if layout.markov is None else layout.markov._asdict(),
        }
    )
    return stock.stock_model(algorithm, env, seed), shape


def _build_item_model(curriculum: Curriculum, seed: int) -> MaskablePPO:
    doublings = math.log2(ITEMS_PER_VECTOR_STEP / curriculum.most_items)
    n_envs = 2 ** int(np.clip(doublings, 1, 8))
    return MaskablePPO(
        ItemPolicy,
        SB3VecEnv(n_envs, scale_rewards=True, **curriculum.env_arguments),
        learning_rate=lambda remaining: 4e-3 * max(remaining, 0.01),
        n_steps=16,
        batch_size=max(n_envs, 32),
        n_epochs=1,  # Fresh steps cost about as much as a second pass, and teach more.
        gamma=1.0,
        gae_lambda=0.8,
        ent_coef=0.015,
        vf_coef=10.0,  # Scaled returns vary by a few hundredths, so their loss is small.
        policy_kwargs={"optimizer_kwargs": {"eps": 1e-5, "fused": True}},
        seed=seed,
        device="cpu",
    )


def _build_set_model(curriculum: Curriculum, seed: int) -> MaskablePPO:
    space: Any = SB3VecEnv(1, **curriculum.env_arguments).observation_space
    doublings = math.log2(RAW_NUMBERS_PER_VECTOR_STEP / working_size(space))
    n_envs = 2 ** int(np.clip(doublings, 1, 8))
    return set_model(SB3VecEnv(n_envs, **curriculum.env_arguments), seed)


def set_model(env: SB3VecEnv, seed: int) -> MaskablePPO:
    """Returns an untrained model for raw observations."""
    return MaskablePPO(
        SetPolicy,
        ControlVariate(env),
        learning_rate=lambda remaining: 2.5e-3 * max(remaining, 0.01),
        n_steps=16,
        batch_size=env.num_envs,
        n_epochs=1,  # Fresh steps cost less than a second pass over old ones.
        gamma=1.0,
        gae_lambda=0.9,
        ent_coef=0.1,  # Advantages are normalized, and hold little noise.
        policy_kwargs={"optimizer_kwargs": {"eps": 1e-5, "fused": True}},
        seed=seed,
        device="cpu",
    )
