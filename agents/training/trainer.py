"""`train`: one call from a suite or an instance to a model folder."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from rich.progress import Progress
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger, TensorBoardOutputFormat

from cssmp_env import InputError, Instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.observations.features import FEATURE_VERSIONS
from cssmp_env.utils.options import unknown_name_error, whole_number
from cssmp_env.utils.randomness import named_key

from ..evaluation.curves.recording import record_curve
from ..evaluation.store.folders import locked
from ..learned.model_files import RAW
from ..learned.repeatability import repeatable_torch
from ..learned.sb3_agent import STOCK_ALGORITHMS
from ..progress import progress_bar
from .checkpoints import LOGS, Checkpoints, Training
from .curriculum import BroadCurriculum, Curriculum, Suites, curriculum_for
from .models import build_model, default_steps

ALGORITHMS = ("maskable-ppo", *STOCK_ALGORITHMS)
OBSERVATIONS = ("features", "raw")


def train(
    out: PathLike,
    suites: Suites | None = None,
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
    observation: str = "features",
    curve: bool = True,
) -> Training:
    """Train a policy, and keep the one that validates best.

    Args:
        out: The folder for the model, the checkpoint and the learning curve.
        suites: Train on fresh instances from these suites' settings, equally often. Each is a
            suite's name, a `Suite` or a generator. The default is "recommendation".
        instance: Train on this instance instead.
        broad: Train on instances of every kind and size instead, as the agent `ppo` was trained.
        algorithm: "maskable-ppo", with `ItemPolicy` or `SetPolicy`; or stock "ppo", "a2c" or "dqn",
            with an MLP.
        features: The version of the item features: by default 1, and 2 if `broad`. With 2,
            `ItemPolicy` can stop.
        steps: The number of env steps, which is rounded up to whole rollouts. The default takes a
            few minutes, or about ten if `broad`.
        seed: The same seed gives the same model.
        resume: Go on from the last checkpoint in `out`, which must come from the same arguments.
        overwrite: Replace a run that `out` already holds.
        progress: Show a progress bar.
        observation: What the policy sees: "features", or "raw" for the entries of `raw="all"`.
        curve: Record a learning curve on the suites' test instances, as `record_curve` does. It has
            no effect on the model. A broad run has no suite, and records none.

    Returns:
        The run's folder and its validation scores.

    Raises:
        InputError: If the arguments do not go together, or `out` holds another run.
    """
    if algorithm not in ALGORITHMS:
        raise unknown_name_error("algorithm", algorithm, ALGORITHMS)
    if resume and overwrite:
        raise InputError(
            "a run is either resumed or replaced: give `resume=True` or `overwrite=True`, not both"
        )
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    features = _features_version(observation, features, broad)
    if broad and (algorithm in STOCK_ALGORITHMS or features != 2):
        raise InputError("`broad=True` trains only maskable-ppo, on version 2 of the item features")
    curriculum = curriculum_for(suites, instance, broad)
    if steps is None:
        steps = default_steps(algorithm, curriculum, features)
    steps = whole_number("steps", steps)

    # A checkpoint records the version of the features only where it is not the default.
    recorded_features = {} if broad or features == 1 else {"features": features}
    settings = {
        "algorithm": algorithm,
        **curriculum.identity,
        **recorded_features,
        "steps": steps,
        "seed": seed,
    }
    folder = Path(out)
    with repeatable_torch():
        # The model goes first, so that no folder is made for one that is refused.
        model, shape = build_model(algorithm, curriculum, features, seed)
        checkpoints = Checkpoints(folder, settings, shape, features)
        with locked(folder), progress_bar(progress) as bar:
            if resume:
                checkpoints.restore(model.policy)
            else:
                checkpoints.begin(overwrite)
            _Rounds(curriculum, checkpoints, steps, seed, bar, curve).run(model)
    return checkpoints.training


def _features_version(observation: str, features: int | None, broad: bool) -> int:
    """Return the version of the item features, or `RAW`."""
    if observation not in OBSERVATIONS:
        raise unknown_name_error("observation", observation, OBSERVATIONS)
    if observation == "raw":
        if features is not None:
            raise InputError(
                "raw observations have no item features, so they take no version of them"
            )
        return RAW
    if features is None:
        features = 2 if broad else 1
    return whole_number("features", features, 1, max(FEATURE_VERSIONS))


class _Rounds(BaseCallback):
    """Cuts training into rounds, each of which ends in a validation and a checkpoint.

    A round begins with fresh seeds and episodes. So it depends on the last checkpoint alone, DQN's
    replay buffer aside, and a resumed run gives the same model as an unbroken one.
    """

    def __init__(
        self,
        curriculum: Curriculum,
        checkpoints: Checkpoints,
        total_steps: int,
        seed: int,
        bar: Progress,
        records_curve: bool,
    ) -> None:
        super().__init__()
        self._curriculum = curriculum
        self._checkpoints = checkpoints
        self._training = checkpoints.training
        self._total_steps = total_steps
        self._seed = seed
        self._bar = bar
        self._task = bar.add_task("validating", total=total_steps)
        longest_round = 1_000_000 if isinstance(curriculum, BroadCurriculum) else 300_000
        self._round_steps = min(total_steps / 10, longest_round)
        self._held_out = curriculum.held_out if records_curve else []

    def run(self, model: Any) -> None:
        """Train the model from the last checkpoint to the end."""
        if not self._training.steps:
            self._validate_and_save(model)
        model.num_timesteps = self._training.steps[-1]
        remaining_steps = self._total_steps - model.num_timesteps
        if remaining_steps <= 0:
            return
        outputs: list[KVWriter] = []
        if find_spec("tensorboard"):
            outputs.append(TensorBoardOutputFormat(str(self._training.folder / LOGS)))
        model.set_logger(Logger(None, outputs))
        try:
            model.learn(remaining_steps, self, reset_num_timesteps=False)
        finally:
            model.logger.close()

    def _on_training_start(self) -> None:
        self._begin_round()

    def _on_rollout_start(self) -> None:
        current_round = self.model.num_timesteps // self._round_steps
        saved_round = self._training.steps[-1] // self._round_steps
        if current_round > saved_round:
            self._end_round()
            self._begin_round()

    def _on_step(self) -> bool:
        self._bar.update(self._task, completed=self.model.num_timesteps)
        return True

    def _on_training_end(self) -> None:
        self._end_round()

    def _begin_round(self) -> None:
        model: Any = self.model
        model.set_random_seed(named_key("training", self._seed, model.num_timesteps) % 2**32)
        # SB3 has no public way to restart its episodes in the middle of `learn`.
        model._last_obs = model.env.reset()  # noqa: SLF001
        model._last_episode_starts = np.ones(model.n_envs, bool)  # noqa: SLF001

    def _end_round(self) -> None:
        self._validate_and_save(self.model)
        self.logger.record("validation/share_of_greedy_tuned", self._training.scores[-1])
        self.logger.dump(self.model.num_timesteps)

    def _validate_and_save(self, model: Any) -> None:
        agent = self._checkpoints.agent_of(model.policy)
        score = self._curriculum.validate(agent, self._total_steps)
        # The curve goes first, so that a resumed run lacks no point of it.
        for suite in self._held_out:
            record_curve(self._training.folder, agent, suite, model.num_timesteps, self._seed)
        self._checkpoints.save(model.policy, model.num_timesteps, score)
        self._bar.update(self._task, description=f"validation score {score:.3f}")
