"""Steps per second on maximum coverage, against RL4CO's `MCPEnv`. `speed.py` runs this.

Every env draws a fresh instance for each episode, and picks its first legal item. RL4CO runs
without gradients, on one thread and on all, and the faster counts. It works out its rewards once
an episode.
"""

import time
from collections.abc import Callable, Iterator
from importlib.metadata import version

import gymnasium as gym
from bare_coverage import BareCoverage
from env_speed import ROUND_SECONDS, VECTOR_ROUNDS, vector_rate
from measuring import Row, has_peer, rate, side_by_side

from cssmp_env import MaxCoverage
from cssmp_env.runtime.threads import default_thread_count

NUM_ENVS = 256


def rl4co_rate(threads: int) -> Callable[[], float]:
    """Return a function that measures RL4CO's steps per second, over whole episodes."""
    import torch
    from rl4co.envs import MCPEnv

    env = MCPEnv(check_solution=False)

    @torch.inference_mode()
    def measure_round() -> float:
        usual_threads = torch.get_num_threads()
        torch.set_num_threads(threads)
        steps = 0
        started = time.perf_counter()
        while time.perf_counter() - started < ROUND_SECONDS:
            state = env.reset(batch_size=[NUM_ENVS])
            for _ in range(env.generator.n_sets_to_choose):
                state["action"] = state["action_mask"].view(torch.int8).argmax(dim=1)
                state = env.step(state)["next"]
                steps += NUM_ENVS
            env.get_reward(state, actions=None)
        seconds = time.perf_counter() - started
        torch.set_num_threads(usual_threads)
        return steps / seconds

    return measure_round


def measure() -> Iterator[Row]:
    if not has_peer("rl4co", "rl4co"):
        return
    options = {"generator": MaxCoverage(), "features": False, "raw": "all"}
    envs = {
        'RL4CO\'s work, with `raw="all"`': gym.make_vec("CSSMP-v0", NUM_ENVS, **options),
        "the same, on one thread": gym.make_vec("CSSMP-v0", NUM_ENVS, threads=1, **options),
        "the same, by a bare compiled loop on one thread": BareCoverage(NUM_ENVS),
    }
    ours = {work: vector_rate(env, ROUND_SECONDS) for work, env in envs.items()}
    peers = {"one thread": rl4co_rate(1), "all cores": rl4co_rate(default_thread_count())}
    rates = side_by_side(ours | peers, VECTOR_ROUNDS)
    fastest = max(peers, key=rates.__getitem__)
    against = f"RL4CO {version('rl4co')}, {fastest}: {rate(rates[fastest])}"
    for work in ours:
        ratio = f"{rates[work] / rates[fastest]:.1f}× as fast"
        yield Row(work, rate(rates[work]), against, ratio)
