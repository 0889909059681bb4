"""Seeded play through the public API, as plain data. `python tests/behaviour.py` prints fixtures/behaviour.json."""

import json
import zlib

import gymnasium as gym
import numpy as np

from cssmp_agents import make_agent
from cssmp_env import SUITES
from support import PLANNERS, play

ENV_IDS = ["CSSMP-v0", *(suite.env_id for suite in SUITES.values())]


def checksum(array):
    return zlib.crc32(np.ascontiguousarray(array, "<i8").tobytes())


def env_trace(env_id, count):
    """Per step: checksums of the whole numbers, and sums of the floats, whose last bits vary between processors."""
    options = {"features": True}
    env = gym.make_vec(env_id, count, **options) if count else gym.make(env_id, **options).unwrapped
    (observation, _), whole, sums = env.reset(seed=7), [], []
    for step in range(24):
        mask = observation["action_mask"]
        actions = (mask * (1 + (np.arange(mask.shape[-1]) * (step + 37)) % 101)).argmax(axis=-1)
        observation, reward, terminated, _, info = env.step(actions)
        whole += [
            checksum(part)
            for part in (observation["states"], observation["action_mask"], info["spent"])
        ]
        features = observation["item_features"].astype(float)
        sums += [
            np.sum(reward),
            observation["budget_left"].sum(),
            (features * np.arange(1, 19)).sum(),
        ]
        if step == 15 or terminated is True:
            observation, _ = env.reset()
    return {
        "whole": checksum(whole),
        "sums": [float(f"{total:.7g}") for total in np.reshape(sums, (-1, 3)).sum(0)],
    }


def agents_picks(suite):
    """Every agent's picks in two episodes of the suite's last test instance."""
    instance = list(SUITES[suite].instances().values())[-1]
    env, picks = gym.make("CSSMP-v0", instance=instance).unwrapped, {}
    for name in (name for name in PLANNERS if name != "optimal" or instance.n_items <= 12):
        agent = make_agent(name)
        episodes = [play(env, agent, instance, seed=seed)[0] for seed in (0, 1)]
        picks[name] = " / ".join(" ".join(str(step[0]) for step in steps) for steps in episodes)
    return picks


if __name__ == "__main__":
    envs = {f"{env_id} {count}": env_trace(env_id, count) for env_id in ENV_IDS for count in (0, 3)}
    print(
        json.dumps(
            {"envs": envs, "picks": {suite: agents_picks(suite) for suite in SUITES}}, indent=1
        )
    )
