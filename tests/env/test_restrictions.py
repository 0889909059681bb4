"""Prerequisites and group limits in an instance, in its file, and in the envs."""

import copy
import json
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest

from cssmp_env import InputError, Instance, Linear, load_instance, save_instance
from cssmp_env.instance import constructor_arguments
from general import FREEDOMS, RULES, Truth, general_instance, rules_case, with_random_rules
from support import TESTS

NAMES = ["Permit", "Phase 1", "Phase 2", "Stand"]
FIXTURE = TESTS / "fixtures" / "instance-v3" / "rules.json"


def trials(**rules):
    return Instance(
        probabilities=[[0.5, 0.5]] * 4,
        costs=[[1, 1]] * 4,
        budget=10,
        objective=Linear([[0, 1]] * 4),
        names=NAMES,
        state_names=[["failure", "success"]] * 4,
        **rules,
    )


STAGED = trials(
    requires={"Phase 2": {"Phase 1": ["success"], "Permit": None}},
    group_limits=[(["Stand", "Phase 2"], 1)],
)


def test_names_and_numbers_say_the_same():
    by_number = trials(requires={2: {0: None, np.int64(1): 2}}, group_limits=[((2, 3), 1)])
    assert by_number == STAGED
    assert by_number.checksum == STAGED.checksum
    assert STAGED.requires == {2: {0: None, 1: (2,)}}
    assert STAGED.group_limits == (((2, 3), 1),)


def test_each_rule_counts_in_equality_and_in_the_checksum():
    variants = [
        trials(),
        STAGED,
        trials(requires=STAGED.requires),
        trials(requires={2: {0: None, 1: [1]}}),
        trials(group_limits=STAGED.group_limits),
        trials(group_limits=[([2, 3], 2)]),
    ]
    assert len({instance.checksum for instance in variants}) == len(variants)
    assert [variants.count(instance) for instance in variants] == [1] * len(variants)
    assert trials(requires={}, group_limits=[]).checksum == trials().checksum


def test_copies_keep_the_rules():
    rebuilt = Instance(**constructor_arguments(STAGED))
    for other in [rebuilt, pickle.loads(pickle.dumps(STAGED)), copy.copy(STAGED)]:
        assert other == STAGED
        assert other.legal([0, 0, 0, 0]).tolist() == [True, True, False, True]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"requires": {"Phase 3": {}}}, "requires: unknown item 'Phase 3'. Did you mean"),
        ({"requires": {2: {4: None}}}, "item 'Phase 2': 4 is no item; give its name, or its num"),
        ({"requires": {2: {True: None}}}, "True is no item"),
        ({"requires": {2: {1: ["won"]}}}, "'Phase 2': after 'Phase 1': unknown state 'won'"),
        ({"requires": {2: {1: [0]}}}, "0 is no state; give its name, or its number from 1 to 2"),
        ({"requires": {2: {1: []}}}, "the list of states is empty"),
        ({"requires": {2: {1: None, "Phase 1": [2]}}}, "requires 'Phase 1' twice"),
        ({"requires": {2: ["Permit"]}}, "expected a dict {earlier item: its states, or None}"),
        ({"requires": [(2, 1)]}, "requires: expected a dict"),
        ({"requires": {1: {1: None}}}, "circle can never start: 'Phase 1' requires 'Phase 1'"),
        (
            {"requires": {3: {1: None}, 1: {2: None}, 2: {3: None, 0: None}}},
            "'Phase 1' requires 'Phase 2', which requires 'Stand', which requires 'Phase 1'",
        ),
        ({"group_limits": [["Permit", "Stand"]]}, "group_limits[0]: expected a list of items"),
        ({"group_limits": [([0, 1],)]}, "expected a pair (items, at most)"),
        ({"group_limits": [([0, "Permit"], 1)]}, "item 'Permit' appears more than once"),
        ({"group_limits": [([0], 1), ([], 1)]}, "group_limits[1]: the group has no items"),
        ({"group_limits": [([0, 1], 1.5)]}, "at_most must be a whole number of at least 0"),
        ({"group_limits": {"a": 1}}, "group_limits: expected a list of pairs"),
    ],
)
def test_bad_rules_are_refused_with_their_place(rules, message):
    with pytest.raises(InputError, match=re.escape(message)):
        trials(**rules)


def test_the_stored_version_3_file_opens_whole_and_is_written_again(tmp_path):
    assert load_instance(FIXTURE) == STAGED
    save_instance(STAGED, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(FIXTURE.read_text())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, 'requires: this key needs "version": 3'),
        ({"requires": [{"item": 2}]}, "requires[0]: the key 'after' is missing"),
        ({"requires": [{"item": [2], "after": 1}]}, "requires[0].item: input should be a name or"),
        ({"requires": [{"item": 2, "after": 1}] * 2}, "requires[1]: item 2 requires 1 twice"),
        ({"group_limits": [{"items": [9], "at_most": 1}]}, "group_limits[0]: 9 is no item"),
    ],
)
def test_bad_rules_in_a_file_are_refused_with_their_place(tmp_path, changes, message):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | changes))
    with pytest.raises(InputError, match=re.escape(message)):
        load_instance(tmp_path / "bad.json")


def test_a_file_may_give_names(tmp_path):
    named = {
        "requires": [
            {"item": "Phase 2", "after": "Phase 1", "states": ["success"]},
            {"item": 2.0, "after": "Permit"},
        ],
        "group_limits": [{"items": ["Stand", 2], "at_most": 1}],
    }
    (tmp_path / "named.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | named))
    assert load_instance(tmp_path / "named.json") == STAGED


@pytest.mark.parametrize("name", ["losses", "everything"])
def test_enumeration_gives_the_published_values(name):
    assert Truth(rules_case(name)).value() == pytest.approx(RULES[name]["optimal_value"])


class MixedGenerator:
    """Instances of several sizes, of which a third have no rules."""

    max_items = 5
    max_states = 3

    def __call__(self, rng):
        seed = int(rng.integers(10**6))
        freedoms = FREEDOMS[seed % len(FREEDOMS)]
        size = {"n": int(rng.integers(2, 6)), "states": int(rng.integers(1, 4)), "budget": 20}
        instance = general_instance("linear", seed, freedoms, **size)
        return instance if seed % 3 == 0 else with_random_rules(instance, seed)


def test_masks_and_ends_agree_with_enumeration_as_instances_come_and_go():
    envs = gym.make_vec("CSSMP-v0", 3, generator=MixedGenerator(), features=False).unwrapped
    rng = np.random.default_rng(0)
    observation, _ = envs.reset(seed=1)
    terminated = np.zeros(3, bool)
    n_restricted = 0
    for _ in range(120):
        actions = []
        for row, instance in enumerate(envs.get_attr("instance")):
            states = observation["states"][row, : instance.n_items]
            legal = np.flatnonzero(observation["action_mask"][row, :-1]).tolist()
            if terminated[row]:
                assert not legal
            else:
                assert legal == list(Truth(instance).ways(tuple(states.tolist())))
                assert legal or not states.any()
                n_restricted += bool(instance.prerequisites and instance.group_limits)
            actions.append(rng.choice(legal) if legal else MixedGenerator.max_items)
        observation, _, terminated, _, _ = envs.step(np.array(actions))
    assert n_restricted > 20


def test_the_scale_of_returns_counts_rewards_that_come_late():
    late = trials(requires={item: {item - 1: None} for item in (1, 2, 3)})
    scales = [
        gym.make_vec("CSSMP-v0", 1, instance=instance).estimate_returns()
        for instance in (late, trials())
    ]
    assert scales[0] == scales[1] > 1
