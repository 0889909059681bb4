"""What programs, seeds and files of earlier releases rely on."""

import importlib
import inspect
import json
import pickle
import pkgutil
import subprocess
import sys

import pytest
from sb3_contrib import MaskablePPO

import surface
from behaviour import CALLS, abridged, agents_picks, assert_same, env_trace, result_of
from cssmp_agents import evaluate
from cssmp_agents.learned import SB3Agent
from released.scores import JSON_KEYS
from support import FIXTURES, case, random_instance

RECORDED = json.loads((FIXTURES / "behaviour.json").read_text())
RELEASED = json.loads((FIXTURES / "released" / "names.json").read_text())
SURFACE = json.loads((FIXTURES / "released" / "surface.json").read_text())
RESULTS = json.loads((FIXTURES / "released" / "calls.json").read_text())
KEYS = json.loads((FIXTURES / "released" / "json-keys.json").read_text())


@pytest.mark.parametrize("key", RECORDED["envs"])
def test_seeded_observations_and_rewards(key):
    trace = env_trace(key.split()[0], int(key.split()[1]))
    expected = RECORDED["envs"][key]
    assert (trace["whole"], trace["sums"]) == (
        expected["whole"],
        pytest.approx(expected["sums"], rel=1e-5),
    )


@pytest.mark.parametrize("suite", RECORDED["picks"])
def test_every_agents_picks(suite):
    picks = agents_picks(suite)
    assert {name: picks[name] for name in RECORDED["picks"][suite]} == RECORDED["picks"][suite]


@pytest.mark.parametrize("name", RESULTS)
def test_a_call_gives_what_it_gave(name):
    assert_same(abridged(result_of(CALLS[name])), RESULTS[name], tolerance=1e-7)


# `reproduce` is slow, so a test that runs it anyway looks at its keys.
@pytest.mark.parametrize("command", [command for command in KEYS if command != "reproduce"])
def test_a_command_keeps_its_json_keys(command):
    assert set(KEYS[command]) <= set(result_of(JSON_KEYS[command]))


@pytest.mark.parametrize("name", RELEASED)
def test_public_names_stay_in_their_packages_and_their_modules(name):
    package, _, attribute = name.rpartition(".")
    found = getattr(importlib.import_module(package), attribute)
    assert getattr(importlib.import_module(RELEASED[name]), attribute) is found


def test_a_name_that_was_used_is_reached_through_its_modules_without_importing_them():
    lines = ["import cssmp_agents, cssmp_env", "cssmp_env.run_logs.log"]
    for name, module in RELEASED.items():
        if name != module:  # else the function hides its module
            lines.append(f"assert {name} is {module}.{name.rpartition('.')[2]}")
    subprocess.run([sys.executable, "-c", "\n".join(lines)], check=True)


@pytest.mark.parametrize("module", ["cssmp_advisor.cli", "cssmp_agents.advice.advisor"])
def test_a_module_between_two_packages_can_be_imported_first(module):
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True)


def test_pickled_instances_and_results_load():
    instances, results = pickle.loads((FIXTURES / "released" / "objects.pickle").read_bytes())
    kinds = ("linear", "coverage", "coverage-by-state", "facility", "fisher")
    assert instances == [random_instance(kind, 0) for kind in kinds]
    again = evaluate(["greedy-gain"], instances, 5, ceilings=True)
    assert results.share("greedy-gain") == pytest.approx(again.share("greedy-gain"))
    assert "greedy-gain" in repr(results)


def test_an_sb3_zip_of_the_item_policy_plays_as_it_did():
    # Its schedules are pickled bytecode, which only the Python that wrote them can read.
    schedules = dict.fromkeys(("lr_schedule", "clip_range"), 0.1)
    model = MaskablePPO.load(FIXTURES / "released" / "item-policy.zip", custom_objects=schedules)
    assert evaluate({"zip": SB3Agent(model)}, case("linear-a"), 20).mean(
        "zip"
    ).mean == pytest.approx(18.564796151)


def assert_accepts_the_released_calls(now, released):
    positional = [one for one in released if one[1].startswith("POSITIONAL")]
    assert [one[0] for one in now[: len(positional)]] == [one[0] for one in positional]
    defaults = {name: default for name, _, default in now}
    for name, _, default in released:
        assert name in defaults
        assert default in ("required", defaults[name])
    known = {name for name, _, _ in released}
    added = [one for one in now if one[0] not in known and not one[1].startswith("VAR")]
    assert all(default != "required" for _, _, default in added)


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_public_name_keeps_its_module_its_arguments_and_its_members(name):
    released = SURFACE["names"][name]
    found = pkgutil.resolve_name(name)
    if not released:
        return  # a constant, which only has to exist
    now = surface.describe(name)
    for module in released["modules"]:
        assert pkgutil.resolve_name(f"{module}:{name.rpartition('.')[2]}") is found
    assert_accepts_the_released_calls(now["parameters"], released["parameters"])
    for member, parameters in released.get("members", {}).items():
        assert hasattr(found, member) or member in surface.attributes_of(found), member
        if parameters is not None:
            now = surface.parameters_of(getattr(found, member))
            assert_accepts_the_released_calls(now, parameters)


def test_every_documented_name_is_in_the_record():
    """A second path to a recorded object will do, and a module may show its docstring."""
    recorded = [pkgutil.resolve_name(name) for name in SURFACE["names"]]
    for name in [*surface.documented_names(), *surface.exported_names()]:
        found = pkgutil.resolve_name(name)
        assert inspect.ismodule(found) or any(found is one for one in recorded), name


def test_every_released_flag_is_still_accepted():
    now = surface.flags()
    for command, flags in SURFACE["flags"].items():
        assert set(flags) <= set(now[command]), command
