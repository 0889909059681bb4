"""The examples for other RL libraries train and score.

Run these with `pytest -m libraries`, once the libraries are installed.
"""

import os
import subprocess
import sys

import pytest

from support import COMMAND, ROOT

pytestmark = pytest.mark.libraries
FOLDER = ROOT / "examples" / "libraries"


def run(folder, *command):
    settings = os.environ | {"MINARI_DATASETS_PATH": str(folder)}
    return subprocess.run(
        command, cwd=folder, env=settings, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@pytest.mark.parametrize(
    ("library", "steps"), [("tianshou", 1000), ("torchrl", 4096), ("minari", 30)]
)
def test_examples(library, steps, tmp_path):
    pytest.importorskip(library)
    lines = run(tmp_path, sys.executable, FOLDER / f"with_{library}.py", str(steps)).splitlines()
    assert any(line.startswith(library) and "±" in line for line in lines)


def test_the_rl_zoo_configuration(tmp_path):
    pytest.importorskip("rl_zoo3")
    options = ["--algo", "ppo", "--env", "CSSMP-Small-v0", "--gym-packages", "cssmp_env"]
    options += ["-n", "2048", "--conf-file", FOLDER / "rl_zoo.yml"]
    run(tmp_path, sys.executable, "-m", "rl_zoo3.train", *options)
    model = "logs/ppo/CSSMP-Small-v0_1/CSSMP-Small-v0.zip"
    flags = ("--allow-pickle", "--mask", "--no-ceiling", "--episodes", "2")
    assert model in run(tmp_path, *COMMAND, "bench", "--suite", "small", "--agents", model, *flags)


def test_rllib_trains_on_the_flat_observation(tmp_path):
    pytest.importorskip("ray.rllib")
    script = """
import gymnasium as gym
from ray import tune
from ray.rllib.algorithms.ppo import PPOConfig
from cssmp_env.wrappers import FlatObservation
tune.register_env("cssmp", lambda _: FlatObservation(gym.make("CSSMP-Small-v0")))
config = PPOConfig().environment("cssmp").env_runners(num_env_runners=0)
config = config.training(train_batch_size_per_learner=256)
print("earned", config.build_algo().train()["env_runners"]["episode_return_mean"] > 0)
"""
    assert "earned True" in run(tmp_path, sys.executable, "-c", script)
