"""cssmp without its optional packages."""

import shlex
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest

import cssmp_agents
from cssmp_agents import extras
from support import ROOT


def star_imported():
    names = {}
    exec("from cssmp_agents import *", names)
    return names


def test_a_star_import_leaves_out_what_needs_a_missing_extra(monkeypatch):
    assert {"train", "evaluate"} <= star_imported().keys()
    monkeypatch.setitem(extras.EXTRAS, "rl", ("a_module_that_is_not_installed",))
    assert "evaluate" in star_imported()
    assert "train" not in star_imported()
    assert "train" not in dir(cssmp_agents)


@pytest.mark.parametrize("extra", extras.EXTRAS)
def test_the_advice_names_the_extras_own_requirements(extra, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = project["optional-dependencies"][extra]
    declared = ["numpy>=2", *(f'{line}; extra == "{extra}"' for line in requirements)]
    monkeypatch.setattr(metadata, "requires", lambda _: [*declared, 'ruff; extra == "dev"'])
    monkeypatch.setitem(extras.EXTRAS, extra, ("a_module_that_is_not_installed",))
    with pytest.raises(extras.MissingExtraError) as caught:
        extras.require_extra(extra, "this")
    words = shlex.split(str(caught.value).partition("run: ")[2])
    assert sys.executable in words
    assert words[-len(requirements) :] == requirements
    assert "numpy>=2" not in words


def test_the_advice_works_without_metadata(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    assert extras.install_command("cluster").endswith(" distributed")


def test_a_policy_agent_plays_without_pytorch_and_the_rest_says_what_it_needs():
    program = """
import sys
sys.modules["torch"] = None  # so that it can be neither found nor imported

import gymnasium as gym
from cssmp_agents import PolicyAgent, evaluate
from cssmp_env.wrappers import FlatObservation

env = FlatObservation(gym.make("CSSMP-Small-v0", features=False))
env.reset(seed=0)
agent = PolicyAgent(lambda observation, mask: mask.argmax(), env)
print(evaluate({"a": agent}, env.unwrapped.instance, 1, adjust=False).picks["a"].all())
from cssmp_agents.learned import SB3Agent
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ran.stdout == "True\n"
    assert "MissingExtraError: a learned policy needs the rl extra" in ran.stderr
