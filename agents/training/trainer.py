"""`train`: one call from a suite or an instance to a model folder."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from cssmp_env import InputError, Instance
from cssmp_env.engine import FEATURE_VERSIONS, named_key
from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.options import unknown, whole_number

from ..evaluation.playing.progress import progress_bar
from ..evaluation.store.locking import locked
from ..learned import stock
from ..learned.model_files import ItemShape, StockShape, agent_for, weights_of
from ..learned.policy import ItemPolicy
from ..learned.threads import one_thread
from ..learned.vec_env import SB3VecEnv
from .broad import BroadCurriculum
from .broad_ppo import BroadPPO
from .checkpoints import LOGS, Checkpoints, Training
from .curriculum import Curriculum

ALGORITHMS = ("maskable-ppo", *stock.CLASSES)
DEFAULT_STEPS, DEFAULT_STOCK_STEPS = 300_000, 100_000  # at up to 100 items
DEFAULT_BROAD_STEPS = 2_500_000  # longer runs unlearn some of the use of information
LEAST_ROUNDS, LONGEST_ROUND, LONGEST_BROAD_ROUND = 10, 300_000, 1_000_000
MOST_STOCK_ITEMS = 5_000


def train(
    out: PathLike,
    suites: str | Sequence[str] | None = None,
    *,
    instance: Instance | PathLike | None = None,
    broad: bool = False,
    algorithm: str = "maskable-ppo",
    features: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Training:
    """Train a policy, and keep the one that validates best in the folder `out`. The same seed gives the same model.

    Args:
        suites: train on fresh instances from these suites' settings, equally often; by default "recommendation".
        instance: instead, on this one.
        broad: instead, on instances of every kind and size, as the agent `ppo` was trained.
        algorithm: "maskable-ppo" with `ItemPolicy`, or stock "ppo", "a2c" or "dqn" with an MLP.
        features: the version of the item features; by default 1, and 2 if `broad`. With 2, `ItemPolicy` can stop.
        steps: env steps, rounded up to whole rollouts. The default takes a few minutes, or about ten if `broad`.
        resume: go on from the last checkpoint in `out`, which must come from the same arguments.
    """
    if algorithm not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    if resume and overwrite:
        raise InputError(
            "a run is either resumed or replaced: give `resume=True` or `overwrite=True`, not both"
        )
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    features = whole_number(
        "features", 1 + broad if features is None else features, 1, max(FEATURE_VERSIONS)
    )
    curriculum: Curriculum | BroadCurriculum
    if broad:
        if suites is not None or instance is not None:
            raise InputError(
                "`broad=True` draws its own instances, so it takes no suite and no instance"
            )
        if algorithm in stock.CLASSES or features != 2:
            raise InputError(
                "`broad=True` trains only maskable-ppo, on version 2 of the item features"
            )
        curriculum, usual = BroadCurriculum(), DEFAULT_BROAD_STEPS
    else:
        curriculum = Curriculum(suites, instance, features)
        usual = DEFAULT_STOCK_STEPS if algorithm in stock.CLASSES else DEFAULT_STEPS
        usual = usual * 100 // max(curriculum.most_items, 100)
    steps = whole_number("steps", usual if steps is None else steps)
    with locked(Path(out)), repeatable_torch(), progress_bar(progress) as bar:
        model, shape = _build(algorithm, curriculum, seed)
        settings = {"algorithm": algorithm, **curriculum.identity, "steps": steps, "seed": seed}
        checkpoints = Checkpoints(Path(out), settings, shape, features)
        if resume:
            checkpoints.restore(model.policy)
        else:
            checkpoints.begin(overwrite)
        training, task = checkpoints.training, bar.add_task("validating", total=steps)

        def validate() -> None:
            score = curriculum.validate(
                agent_for(shape, weights_of(model.policy), features=features), steps
            )
            checkpoints.save(model.policy, model.num_timesteps, score)
            bar.update(task, description=f"validation: {score:.1%} of greedy-tuned")

        if not training.steps:
            validate()
        model.num_timesteps = training.steps[-1]
        if model.num_timesteps < steps:
            length = min(steps / LEAST_ROUNDS, LONGEST_BROAD_ROUND if broad else LONGEST_ROUND)
            rounds = _Rounds(
                training, length, seed, validate, lambda done: bar.update(task, completed=done)
            )
            logs = (
                [TensorBoardOutputFormat(str(Path(out, LOGS)))] if find_spec("tensorboard") else []
            )
            model.set_logger(Logger(None, list(logs)))
            try:
                model.learn(steps - model.num_timesteps, rounds, reset_num_timesteps=False)
            finally:
                model.logger.close()
    return training


def _build(
    algorithm: str, curriculum: Curriculum | BroadCurriculum, seed: int
) -> tuple[Any, ItemShape | StockShape]:
    model: Any
    if isinstance(curriculum, BroadCurriculum):
        model = BroadPPO(seed)
        return model, ItemShape(width=model.policy.width)
    if algorithm in stock.CLASSES:
        whole_number("the number of items, for an MLP,", curriculum.most_items, 1, MOST_STOCK_ITEMS)
        env = SB3VecEnv(stock.N_ENVS, scale_rewards=True, **curriculum.env_arguments)
        states: Any = env.observation_space["states"]  # type: ignore[index]
        sizes = {
            "least_items": curriculum.least_items,
            "n_items": states.shape[0],
            "n_states": int(states.high.max()),
        }
        return stock.stock_model(algorithm, env, seed), StockShape.model_validate(
            {"algorithm": algorithm, **sizes}
        )
    n_envs = 2 ** int(
        np.clip(math.log2(2**15 / curriculum.most_items), 1, 8)
    )  # keeps a rollout's memory bounded
    model = MaskablePPO(
        ItemPolicy,
        SB3VecEnv(n_envs, scale_rewards=True, **curriculum.env_arguments),
        learning_rate=lambda remaining: 2e-3 * max(remaining, 0.01),
        n_steps=32,
        batch_size=max(2 * n_envs, 32),
        n_epochs=3,
        gamma=1.0,
        gae_lambda=0.8,
        ent_coef=0.015,
        vf_coef=10.0,  # scaled returns vary by a few hundredths, so their loss is small
        seed=seed,
        device="cpu",
    )
    return model, ItemShape(width=model.policy.width)


class _Rounds(BaseCallback):
    """Cuts training into rounds. Each ends in a validation and a checkpoint, and begins with fresh seeds and episodes,
    so the checkpoint is all that the next round depends on (DQN's replay buffer aside)."""

    def __init__(
        self,
        training: Training,
        length: float,
        seed: int,
        validate: Callable[[], None],
        show: Callable[[int], None],
    ) -> None:
        super().__init__()
        self._training, self._seed, self._validate, self._show = training, seed, validate, show
        self._length = length

    def _on_training_start(self) -> None:
        self._begin_round()

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps // self._length > self._training.steps[-1] // self._length:
            self._end_round()
            self._begin_round()

    def _on_step(self) -> bool:
        self._show(self.model.num_timesteps)
        return True

    def _on_training_end(self) -> None:
        self._end_round()

    def _begin_round(self) -> None:
        model: Any = self.model
        model.set_random_seed(named_key("training", self._seed, model.num_timesteps) % 2**32)
        model._last_obs, model._last_episode_starts = model.env.reset(), np.ones(model.n_envs, bool)  # noqa: SLF001

    def _end_round(self) -> None:
        self._validate()
        self.logger.record("validation/share_of_greedy_tuned", self._training.scores[-1])
        self.logger.dump(self.model.num_timesteps)


@contextmanager
def repeatable_torch() -> Iterator[None]:
    """One thread: sums come out the same on any number of cores, and a network this small gains little from more."""
    checks = torch.distributions.Distribution._validate_args  # noqa: SLF001
    torch.set_flush_denormal(True)  # masked actions' tiny probabilities are otherwise very slow
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        with one_thread():
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.distributions.Distribution.set_default_validate_args(checks)
