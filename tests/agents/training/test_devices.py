"""Training on another device: a stand-in in a process of its own, and a GPU if there is one."""

import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
import safetensors.torch
import torch
from sb3_contrib import MaskablePPO

from cssmp_agents import evaluate, train
from cssmp_agents.learned import SB3VecEnv, SetPolicy, load_model, load_policy, save_model
from cssmp_agents.training import broad, broad_ppo, curriculum, models
from general import general_instance, with_random_rules
from support import ROOT, assert_same_returns, interrupted_when

# It has scenarios, forfeit, prerequisites and groups, so every layer has work.
INSTANCE = with_random_rules(general_instance("coverage", 1, n=7, states=3, budget=20), seed=0)
RUNS = {
    "features 1": {"instance": INSTANCE},
    "features 2": {"instance": INSTANCE, "features": 2},
    "raw": {"instance": INSTANCE, "observation": "raw"},
    "stock": {"instance": INSTANCE, "algorithm": "a2c"},
    "broad": {"broad": True},
}


def weights_after(folder, first_device, second_device, options):
    """Train one round on the first device, and resume on the second."""
    options = options | {"steps": 2000 if "broad" in options else 128, "curve": False}
    with interrupted_when(lambda steps: steps > 0):
        train(folder, device=first_device, **options)
    assert len(train(folder, device=second_device, resume=True, **options).steps) > 2
    assert not evaluate(load_model(folder), INSTANCE, 5).failures
    tensors = safetensors.torch.load_file(folder / "checkpoint.safetensors")
    return {name: tensor for name, tensor in tensors.items() if name.startswith("latest/")}


@patch.object(models, "_number_of_envs", lambda _: 4)
@patch.object(broad, "SUITE_SHARES", {"prospects-small": broad.SuiteShare(0.3, 6)})
@patch.object(broad, "LARGE_SHARE", 0)
@patch.object(broad_ppo, "ROLLOUT_STEPS", 500)
@patch.object(curriculum, "SYNTHETIC_INSTANCES", 2)
def check_device(device, folder, draws_as_the_cpu):
    for name, options in RUNS.items():
        there_first = weights_after(folder / name / "there", device, "cpu", options)
        here_first = weights_after(folder / name / "here", "cpu", device, options)
        if draws_as_the_cpu:
            torch.testing.assert_close(there_first, here_first, rtol=0, atol=5e-4)

    env = SB3VecEnv(4, instance=INSTANCE, features=False, raw="all")
    model = MaskablePPO(SetPolicy, env, n_steps=16, n_epochs=1, seed=0, device=device).learn(64)
    save_model(model, folder / "own")
    on_the_cpu = evaluate({"model": load_model(folder / "own")}, INSTANCE, 20)
    for policy in (model.policy, load_policy(folder / "own").to(device)):
        assert_same_returns(evaluate({"model": policy}, INSTANCE, 20), on_the_cpu)


def test_a_run_moves_between_the_cpu_and_a_stand_in_device(tmp_path):
    paths = os.pathsep.join([str(ROOT / "tests"), *sys.path])
    command = [sys.executable, __file__, tmp_path]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, check=True)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
def test_a_run_moves_between_the_cpu_and_a_gpu(tmp_path):
    check_device("cuda", tmp_path, draws_as_the_cpu=False)


@pytest.mark.parametrize("device", ["gpu", "cuda:99", "meta", ""])
def test_a_device_that_cannot_train_is_refused_and_not_replaced(device, cli, tmp_path):
    status, _, message = cli("train", "--device", device, "--steps", 1)
    assert status == 2
    assert f"cannot train on the device {device!r}" in message
    assert not list(tmp_path.iterdir())


if __name__ == "__main__":
    import stand_in_device

    one = torch.ones(2, device=stand_in_device.DEVICE)
    with pytest.raises(RuntimeError, match="both standin and the CPU"):
        one + torch.ones(2)
    with pytest.raises((RuntimeError, TypeError)):
        one.numpy()
    check_device(stand_in_device.DEVICE, Path(sys.argv[1]), draws_as_the_cpu=True)
    assert {"_fused_adam_", "cummax", "multinomial"} <= stand_in_device.operations
