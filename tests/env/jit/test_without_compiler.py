"""With `NUMBA_DISABLE_JIT=1`, and with an untested numba. Each test needs a new process."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from support import ROOT, TESTS

pytestmark = pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="it sets that itself")

RESULTS = """
import json
import gymnasium as gym
import numpy as np
from cssmp_agents import evaluate, make_agent, optimal_value
from cssmp_env import Knapsack, Mixture, Prospects, Recommendation, UniformKnapsack

results = {}
generators = {
    "mixed": Mixture([Recommendation(6, 2, 3), Knapsack(7), Prospects(2, 4, 2, 40)]),
    "knapsacks": UniformKnapsack(6, 1.5),
}
for name, generator in generators.items():
    env = gym.make_vec("CSSMP-v0", 3, generator=generator, features=2, raw=True)
    observation, _ = env.reset(seed=0)
    for step in range(8):
        observation, rewards, _, _, _ = env.step(observation["action_mask"].argmax(axis=1))
        results[f"{name} {step} rewards"] = rewards.tolist()
        for key, entry in observation.items():
            results[f"{name} {step} {key}"] = entry.ravel().tolist()
for generator in [Recommendation(6, 2, 3, 0.5), Prospects(2, 4, 2, 40)]:
    instance = generator(np.random.default_rng(0))
    agents = {name: make_agent(name) for name in ("random", "greedy-mean-ratio", "scg", "optimal")}
    agents["tuned"] = make_agent("greedy-probe", simulations=2)
    agents["lookahead"] = make_agent("lookahead", effort=1e-4, endgame=False)
    for name, returns in evaluate(agents, instance, 4, progress=False).returns.items():
        results[f"{generator} {name}"] = returns.ravel().tolist()
    results[f"{generator} optimum"] = [optimal_value(instance)]
print(json.dumps(results))
"""

EPISODE = """
import json
import gymnasium as gym
import cssmp_env

env = gym.make("CSSMP-v0")
env.reset(seed=0)
print(json.dumps({"rewards": [env.step(item)[1] for item in range(4)]}))
"""

BREAKPOINT = """
import bdb
import gymnasium as gym
from cssmp_env.core import rules

class Debugger(bdb.Bdb):
    def user_line(self, frame):
        if frame.f_code is rules.is_legal.__code__:
            self.clear_all_breaks()
            while frame:
                print(frame.f_code.co_qualname)
                frame = frame.f_back
        self.set_continue()

env = gym.make("CSSMP-v0").unwrapped
env.reset(seed=0)
debugger = Debugger()
last_line = max(line for _, _, line in rules.is_legal.__code__.co_lines() if line)
debugger.set_break(rules.__file__, last_line)
debugger.runcall(env.step, 3)
"""

UNTESTED_NUMBA = """
import numba
numba.__version__ = "0.999.0"
from cssmp_env.jit.compiler import shortcuts
assert not shortcuts().loop_hints and not shortcuts().direct_calls
"""

CHANGED_CACHE_CLASSES = """
import warnings
import numba.core.caching
from cssmp_env.utils.randomness import child_key
del numba.core.caching.CompileResultCacheImpl
with warnings.catch_warnings(record=True, action="always") as caught:
    print(child_key(0, 0) % 2**64, child_key(0, 1) % 2**64)
print(*(warning.message for warning in caught))
"""


def python(*arguments, **settings):
    path = os.pathsep.join([str(TESTS), *filter(None, [os.environ.get("PYTHONPATH")])])
    settings = os.environ | {"PYTHONPATH": path} | settings
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, env=settings, capture_output=True, text=True)


def output_of(script, **settings):
    finished = python("-W", "error::RuntimeWarning", "-c", script, **settings)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def assert_same_results(ours, theirs):
    ours = json.loads(ours)
    theirs = json.loads(theirs)
    assert ours.keys() == theirs.keys()
    for key in ours:
        np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-6, atol=1e-9, err_msg=key)


def test_plain_python_gives_the_same_results():
    assert_same_results(output_of(RESULTS, NUMBA_DISABLE_JIT="1"), output_of(RESULTS))


def test_an_untested_numba_gives_the_same_results():
    expected = output_of(EPISODE, NUMBA_DISABLE_JIT="1")
    assert_same_results(output_of(UNTESTED_NUMBA + EPISODE), expected)


def test_changed_cache_classes_cost_only_the_cache():
    numbers, message = output_of(CHANGED_CACHE_CLASSES).splitlines()
    assert numbers == f"{0xE220A8397B1DCDAF} {0x6E789E6AA1B965F4}"  # SplitMix64's known outputs
    assert "every process has to compile" in message


def test_a_breakpoint_in_a_rule_is_hit_from_the_envs_step():
    calls = output_of(BREAKPOINT, NUMBA_DISABLE_JIT="1").split()
    assert calls[:2] == ["is_legal", "step"]
    assert "CSSMPEnv.step" in calls


def rules_alone_with_trial_rules(*arguments, **settings):
    tests = ["-m", "pytest", "-n0", "-q", "-p", "trial_rules", "tests/agents/test_rules_alone.py"]
    return python(*tests, *arguments, NUMBA_DISABLE_JIT="1", **settings)


def test_everything_obeys_new_rules_that_are_declared():
    finished = rules_alone_with_trial_rules(DECLARE_TRIAL_RULES="1")
    assert finished.returncode == 0, finished.stdout


def test_new_rules_that_are_not_declared_are_noticed():
    finished = rules_alone_with_trial_rules("-k", "declared")
    assert finished.returncode == 1
    assert "see cssmp_env/core/assumptions.py" in finished.stdout
