"""Seeded play and the calls of `released/`, through the public API, as plain data.

At a release, `python tests/behaviour.py PART` records a part. That is `play`, in
fixtures/behaviour.json; or `stored` and then `calls`, in fixtures/released/.
"""

import json
import math
import sys
import zlib

import gymnasium as gym
import numpy as np

from cssmp_agents import make_agent
from cssmp_env import SUITES
from released import decisions, scores, stored
from released.inputs import among_the_files
from support import FIXTURES, PLANNERS, play

PLAY = FIXTURES / "behaviour.json"
ENV_IDS = ["CSSMP-v0", *(suite.env_id for suite in SUITES.values())]
SUB_ENV_COUNTS = (0, 3)  # 0 stands for a single env
STEPS = 24
RESET_STEP = 15
MOST_ITEMS_FOR_OPTIMAL = 12
# These may pick otherwise if they get no worse. test_baselines.py replays their shipped episodes.
SEARCHES = ("lookahead", "ppo-search")
CALLS = decisions.CALLS | scores.CALLS | stored.CALLS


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
    """Return the agents' picks in two episodes of the suite's last test instance."""
    *_, instance = SUITES[suite].instances().values()
    env = gym.make("CSSMP-v0", instance=instance).unwrapped
    picks = {}
    for name in PLANNERS:
        if name in SEARCHES or (name == "optimal" and instance.n_items > MOST_ITEMS_FOR_OPTIMAL):
            continue
        agent = make_agent(name)
        episodes = []
        for seed in (0, 1):
            steps, _ = play(env, agent, instance, seed=seed)
            episodes.append(" ".join(str(step.action) for step in steps))
        picks[name] = " / ".join(episodes)
    return picks


def plain(value):
    """Turns arrays into lists, and leaves out the time that SB3's infos hold."""
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items() if name != "t"}
    if isinstance(value, (np.ndarray, np.generic)):
        return plain(value.tolist())
    if isinstance(value, (list, tuple)):
        return [plain(entry) for entry in value]
    return value


def assert_same(found, expected, tolerance, place=""):
    """Numbers may differ in their last digits, since a fixture may be from another processor."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), f"{place}: {list(found)}, not {list(expected)}"
        for key in expected:
            assert_same(found[key], expected[key], tolerance, f"{place}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), f"{place}: {found}, not {expected}"
        for index, entry in enumerate(expected):
            assert_same(found[index], entry, tolerance, f"{place}/{index}")
    elif isinstance(expected, float):
        is_close = np.isclose(found, expected, tolerance, tolerance, equal_nan=True)
        assert is_close, f"{place}: {found}, not {expected}"
    else:
        if isinstance(expected, str):  # since 0.2.0, hyphens underline a table's header
            expected = expected.replace("─", "-")
            found = found.replace("─", "-")
        assert found == expected, f"{place}: {found!r}, not {expected!r}"


def take_numbers(value, numbers):
    """Return the value with 0 for each finite number, and append those to `numbers`."""
    if isinstance(value, dict):
        return {key: take_numbers(value[key], numbers) for key in sorted(value)}
    if isinstance(value, list):
        return [take_numbers(entry, numbers) for entry in value]
    if type(value) in (int, float) and math.isfinite(value):
        numbers.append(value)
        return 0
    return value


def abridged(value):
    """Put in place of each long list a weighted sum of its numbers, and a checksum of the rest."""
    if isinstance(value, dict):
        return {key: abridged(entry) for key, entry in value.items()}
    numbers = []
    rest = json.dumps(take_numbers(value, numbers))
    if isinstance(value, str) or (len(numbers) <= 40 and len(rest) <= 800):
        return value
    weights = np.sin(np.arange(1, len(numbers) + 1) ** 2)
    return {
        "count": len(numbers),
        "sum": float(weights @ numbers),
        "rest": zlib.crc32(rest.encode()),
    }


def result_of(call):
    with among_the_files():
        return plain(call())


def write_lines(name, results):
    """Write an object with a line per entry, and ten digits per number."""
    rounded = json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.10g}"))
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(rounded[key])}" for key in rounded)
    (FIXTURES / "released" / name).write_text(f"{{\n{lines}\n}}\n")


def record_calls():
    write_lines("calls.json", {name: abridged(result_of(call)) for name, call in CALLS.items()})
    write_lines("json-keys.json", {name: result_of(one) for name, one in scores.JSON_KEYS.items()})


def record_play():
    envs = {}
    for env_id in ENV_IDS:
        for count in SUB_ENV_COUNTS:
            envs[f"{env_id} {count}"] = env_trace(env_id, count)
    picks = {suite: agents_picks(suite) for suite in SUITES}
    PLAY.write_text(json.dumps({"envs": envs, "picks": picks}, indent=1) + "\n")


if __name__ == "__main__":
    parts = {
        "play": record_play,
        "stored": lambda: result_of(stored.write),
        "calls": record_calls,
    }
    parts[sys.argv[1]]()
