"""Seeded play through the public API, as plain data.

`python tests/behaviour.py` prints fixtures/behaviour.json.
"""

import json
import zlib

import gymnasium as gym
import numpy as np

from cssmp_agents import make_agent
from cssmp_env import SUITES
from support import PLANNERS, play

ENV_IDS = ["CSSMP-v0", *(suite.env_id for suite in SUITES.values())]
SUB_ENV_COUNTS = (0, 3)  # 0 stands for a single env
STEPS = 24
RESET_STEP = 15
MOST_ITEMS_FOR_OPTIMAL = 12


def checksum(array):
    return zlib.crc32(np.ascontiguousarray(array, "<i8").tobytes())


def scrambled_actions(mask, step):
    """Return legal actions that vary with the step, without any random stream."""
    priorities = 1 + (np.arange(mask.shape[-1]) * (step + 37)) % 101
    return (mask * priorities).argmax(axis=-1)


def env_trace(env_id, count):
    """Return a checksum of the integers that some steps show, and sums of their floats.

    Floats are only summed, because their last bits vary between processors.
    """
    is_single = count == 0
    if is_single:
        env = gym.make(env_id, features=True).unwrapped
    else:
        env = gym.make_vec(env_id, count, features=True)
    observation, _ = env.reset(seed=7)

    checksums = []
    sums = []
    for step in range(STEPS):
        actions = scrambled_actions(observation["action_mask"], step)
        observation, reward, terminated, _, info = env.step(actions)
        for integers in (observation["states"], observation["action_mask"], info["spent"]):
            checksums.append(checksum(integers))
        features = observation["item_features"].astype(float)
        column_weights = np.arange(1, features.shape[-1] + 1)
        weighted_features = (features * column_weights).sum()
        sums.append([np.sum(reward), observation["budget_left"].sum(), weighted_features])
        if step == RESET_STEP or (is_single and terminated):
            observation, _ = env.reset()

    totals = [float(f"{total:.7g}") for total in np.sum(sums, axis=0)]
    return {"whole": checksum(checksums), "sums": totals}


def agents_picks(suite):
    """Return every agent's picks in two episodes of the suite's last test instance."""
    *_, instance = SUITES[suite].instances().values()
    env = gym.make("CSSMP-v0", instance=instance).unwrapped
    picks = {}
    for name in PLANNERS:
        if name == "optimal" and instance.n_items > MOST_ITEMS_FOR_OPTIMAL:
            continue
        agent = make_agent(name)
        episodes = []
        for seed in (0, 1):
            steps, _ = play(env, agent, instance, seed=seed)
            episodes.append(" ".join(str(step.action) for step in steps))
        picks[name] = " / ".join(episodes)
    return picks


def main():
    envs = {}
    for env_id in ENV_IDS:
        for count in SUB_ENV_COUNTS:
            envs[f"{env_id} {count}"] = env_trace(env_id, count)
    picks = {suite: agents_picks(suite) for suite in SUITES}
    print(json.dumps({"envs": envs, "picks": picks}, indent=1))


if __name__ == "__main__":
    main()
