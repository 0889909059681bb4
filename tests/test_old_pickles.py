"""Pickles of earlier releases load, and go on as they did there. `pickled_objects.py` made them."""

import importlib
import lzma
import pickle
import pkgutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import cssmp_agents.compat.moved
import cssmp_env.compat.moved
from behaviour import assert_same
from cssmp_agents import AgentError, PolicyAgent
from cssmp_env import wrappers
from pickled_objects import CASES, policy
from support import FIXTURES


def read(file):
    return pickle.loads(lzma.decompress((FIXTURES / "released" / f"{file}.pickle.xz").read_bytes()))


RECORDED = {"first": read("every-class"), "576a8d2": read("every-class-576a8d2")}


def load(name):
    pickled, _ = RECORDED["first"][name]
    return pickle.loads(pickled)


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RECORDED for name in RECORDED[release]]
)
def test_an_object_goes_on_as_it_did_in_the_release(release, name):
    pickled, expected = RECORDED[release][name]
    if name.startswith(("rollouts", "ppo-search")):
        # The picks of a search may change between releases, so it plays as a new one does.
        expected = CASES[name].use(CASES[name].make())
    if name.startswith("Plan"):
        # Its words may change between releases, but not its figures.
        expected[1] = str(pickle.loads(pickled))
    loaded = pickle.loads(pickled)
    pickled_again = pickle.dumps(loaded)
    assert_same(CASES[name].use(loaded), expected, tolerance=1e-5)
    assert_same(CASES[name].use(pickle.loads(pickled_again)), expected, tolerance=1e-5)


def test_an_old_plan_is_dropped_and_a_new_one_is_kept():
    instance, agent = load("optimal, used on coverage")
    observation, _ = gym.make("CSSMP-v0", instance=instance).reset(seed=0)
    with pytest.raises(RuntimeError, match="call reset"):
        agent.act(observation)

    agent.reset(instance, np.random.default_rng(0))
    assert pickle.loads(pickle.dumps(agent)).act(observation) == agent.act(observation)


@pytest.mark.parametrize("name", ["BooleanMask", "FlatObservation", "ObsAndMask"])
def test_an_old_vector_wrapper_is_known_as_ours(name):
    env = load(f"vector {name}, used")
    assert env.single_env_wrapper is getattr(wrappers, name)
    assert PolicyAgent(policy, env).caveat(env.unwrapped.instances[0]) is None


def test_a_state_that_never_came_up_keeps_its_released_attribute():
    _, in_the_rare_instance = load("Results, fresh").records["greedy-gain"].unseen
    assert in_the_rare_instance[0].chance == pytest.approx(0.001)


def test_an_agent_error_can_leave_a_worker_with_its_results():
    results = load("Results, fresh")
    results.failures = load("Failure")
    error = AgentError(results)
    copy = pickle.loads(pickle.dumps(error))
    assert str(copy) == str(error)
    assert [failure.agent for failure in copy.results.failures] == ["broken"]


@pytest.mark.parametrize("moved", [cssmp_env.compat.moved, cssmp_agents.compat.moved])
def test_every_old_path_leads_to_its_target(moved):
    for old, new in moved.MOVED.items():
        assert pkgutil.resolve_name(old) is pkgutil.resolve_name(new), old


def test_an_old_module_can_be_a_programs_first_import():
    program = "from cssmp_agents.explanation import Change; import cssmp_env.engine.stack"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_other_missing_modules_stay_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("cssmp_env.engine.rules")
