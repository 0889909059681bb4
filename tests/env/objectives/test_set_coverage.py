"""What is particular to `SetCoverage`. The tests of every objective cover it too, as "sets"."""

import json
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import sparse

from cssmp_env import (
    InputError,
    Instance,
    MaxCoverage,
    SetCoverage,
    load_instance,
    save_instance,
)
from cssmp_env.utils import limits
from cssmp_env.wrappers import FlatObservation
from support import FIXTURES, sets_of

WEIGHTS = [1, 2, 4, 8]
SETS = [[[0], [0, 1]], [[], [1, 3]], [[2], [3]]]
TABLE = np.array([[np.isin(range(4), row) for row in rows] for rows in SETS])


def instance_of(objective, budget=2):
    shape = (objective.n_items, objective.n_states)
    return Instance(np.ones(shape) / shape[1], np.ones(shape), budget, objective)


def test_the_value_is_the_weight_of_the_union():
    objective = SetCoverage(WEIGHTS, SETS)
    values = [objective.value(np.array(r)) for r in ([0, 0, 0], [2, 1, 0], [2, 2, 2], [1, 2, 1])]
    assert values == [0, 3, 11, 15]
    assert not objective.is_monotone
    assert SetCoverage(WEIGHTS, SETS[:2]).is_monotone


@pytest.mark.parametrize(
    "sets",
    [
        [[(0, 0), {1, 0}], [range(0), np.array([3, 1, 3])], ([2.0], [np.int8(3)])],
        [sparse.csr_array(TABLE[:, state]) for state in (0, 1)],
        (sparse.coo_matrix(TABLE[:, 0] * 1.0), sparse.lil_array(TABLE[:, 1] * 3)),
        [sparse.csr_array(([1, 0, 1], [0, 3, 2], [0, 1, 2, 3])), sparse.csc_array(TABLE[:, 1])],
    ],
)
def test_every_way_to_write_the_sets_gives_the_same_objective(sets):
    objective = SetCoverage(WEIGHTS, sets)
    assert objective.sets == SETS
    assert objective == SetCoverage(WEIGHTS, SETS)
    assert instance_of(objective).checksum == instance_of(SetCoverage(WEIGHTS, SETS)).checksum


def test_one_matrix_is_one_state_and_stays_the_callers():
    matrix = sparse.csr_array(([1, 0, 1], [3, 2, 0], [0, 3, 3]), shape=(2, 4))
    objective = SetCoverage(WEIGHTS, matrix)
    assert matrix.indices.tolist() == [3, 2, 0]
    matrix.indices[:] = 1
    assert objective.sets == [[[0, 3]], [[]]]


def test_neighbouring_elements_among_millions_have_other_checksums():
    weights = np.ones(3_000_002)
    first, second = (SetCoverage(weights, [[[element]]]) for element in (3_000_000, 3_000_001))
    assert first != second
    assert instance_of(first).checksum != instance_of(second).checksum


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([[[0], [1]], [[2], [1, 4]]], "item 1, state 2: there is no element 4; .* from 0 to 3"),
        ([[[]], [[-1]]], "item 1, state 1: there is no element -1"),
        ([[[1.5]]], "no element 1.5"),
        ([[[0, "2"]]], "no element '2'"),
        ([[[None]]], "no element None"),
        ([[[True]]], "no element True"),
        ([[[[1]]]], r"no element \[1\]"),
        ([[[float("nan")]]], "no element nan"),
        ([[[10**400]]], "no element 1000"),
        ([[0, 1], [2]], r"item 0, state 1: expected a list of elements, found 0; .* \[\[3, 5, 8"),
        ([["01"]], "expected a list of elements"),
        ([{0, 1}], "item 0: expected a list with a set per state"),
        ([[[0]], [[1], [2]]], "item 1: has 2 sets, but the first item has 1"),
        ([], "expected a list with an entry per item"),
        (TABLE.astype(int), "looks like a table of 0s and 1s"),
        (TABLE, "looks like a table of 0s and 1s"),
        ([sparse.csr_array(TABLE[:, 0, :3])], r"state 1: .* shape \(3, 3\), .* each of the 4"),
        ([sparse.eye_array(4), sparse.eye_array(3, 4)], r"state 2: .* shape \(3, 4\)"),
        ([sparse.eye_array(4), np.eye(4)], "state 2: expected a sparse matrix"),
        ([sparse.csr_array(TABLE[:, 0]), sparse.csr_array(TABLE[:, 1] / 2)], "state 2: .* 0.5"),
        (-sparse.eye_array(4), "item 0, state 1: element 0 has the entry -1"),
    ],
)
def test_bad_sets_are_refused_with_their_place(sets, message):
    with pytest.raises(InputError, match=message):
        SetCoverage(WEIGHTS, sets)


def test_sets_past_a_limit_are_refused_before_they_are_read():
    with pytest.raises(InputError, match=r"1,000,000,000,000 members .* limit of 50,000,000"):
        SetCoverage(WEIGHTS, [[range(10**12)]])
    with pytest.raises(InputError, match=r"10,000,001 elements .* limit of 10,000,000"):
        SetCoverage(np.broadcast_to(1.0, limits.MAX_ELEMENTS + 1), [[[0]]])
    with pytest.raises(InputError, match="1,000,001 items"):
        SetCoverage(WEIGHTS, sparse.coo_array((limits.MAX_ITEMS + 1, 4)))
    with pytest.raises(InputError, match="1,001 states"):
        SetCoverage(WEIGHTS, [[[]] * 1001])


def test_the_file_has_version_5_and_its_fixture_opens(tmp_path):
    fixture = FIXTURES / "instance-v5" / "set-coverage.json"
    instance = instance_of(SetCoverage(WEIGHTS, SETS))
    assert load_instance(fixture) == instance
    save_instance(instance, tmp_path / "saved.json")
    content = json.loads((tmp_path / "saved.json").read_text())
    assert content == json.loads(fixture.read_text())
    assert content["version"] == 5

    content["objective"]["sets"][2][1] = [4]
    content["names"] = ["a", "b", "c"]
    (tmp_path / "bad.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"item 2 \('c'\), state 2: there is no element 4"):
        load_instance(tmp_path / "bad.json")


def raw_env(count, **arguments):
    return gym.make_vec("CSSMP-v0", count, features=False, raw="all", **arguments)


def test_the_raw_observation_shows_the_sets_and_what_is_uncovered():
    envs = raw_env(1, instance=instance_of(SetCoverage(WEIGHTS, SETS)))
    envs.reset(seed=0, options={"states": [2, 1, 1]})
    observations, *_ = envs.step([0])
    assert observations["members"].tolist() == [[0, 0, 1, 1, 3, 2, 3]]
    assert observations["set_sizes"].tolist() == [[[1, 2], [0, 2], [1, 1]]]
    assert observations["uncovered"].tolist() == [[0, 0, 4, 8]]
    assert observations["gains"].tolist() == [[[0, 0], [0, 8], [4, 8]]]


@pytest.mark.parametrize(
    "weights",
    [np.arange(12), np.arange(12) / 7, [2**23] * 6 + [1] * 6, [1e20] * 6 + [1] * 6, np.zeros(12)],
)
def test_the_raw_gains_are_exact_after_every_pick(weights):
    rng = np.random.default_rng(0)
    instance = instance_of(SetCoverage(weights, sets_of(rng.random((9, 3, 12)) < 0.25)), budget=9)
    envs = raw_env(4, instance=instance)
    observations, _ = envs.reset(seed=0)
    for _ in range(25):
        for states, gains in zip(observations["states"], observations["gains"], strict=True):
            np.testing.assert_array_equal(gains, instance.gains(states).astype(np.float32))
        priorities = rng.uniform(1, 2, (4, 10)) * observations["action_mask"]
        observations, *_ = envs.step(priorities[:, :-1].argmax(axis=1))


def test_a_flat_observation_of_sets_is_in_a_float32_space():
    env = FlatObservation(gym.make("CSSMP-Cover-v0", raw="all"))
    assert env.observation_space.dtype == env.reset(seed=0)[0].dtype == np.float32


def test_sets_without_any_member_can_be_observed():
    envs = raw_env(2, instance=instance_of(SetCoverage([1], [[[]], [[]]])))
    observations, _ = envs.reset(seed=0)
    assert observations in envs.observation_space
    assert observations["members"].tolist() == [[-1], [-1]]


@pytest.mark.parametrize("name", ["members", "elements"])
def test_sets_that_outgrow_the_room_are_refused_with_a_remedy(name):
    sizes = iter([2, 2, 3])

    def growing(rng):
        size = next(sizes)
        if name == "members":
            return instance_of(SetCoverage(WEIGHTS, [[range(size)]]))
        return instance_of(SetCoverage(np.ones(size), [[[0]]]))

    with pytest.raises(InputError, match=f"room for 2 {name}, .* has 3.*max_{name}"):
        raw_env(1, generator=growing).reset(seed=0)


def test_one_huge_set_among_small_ones_takes_no_table_of_items_by_elements():
    def play(size):
        sets = [[range(size)]] + [[[item]] for item in range(size)]
        envs = raw_env(1, instance=instance_of(SetCoverage(np.ones(size), sets)))
        envs.reset(seed=0)
        observations, reward, *_ = envs.step([0])
        assert reward == size
        assert observations["members"].max() == size - 1

    play(3)  # which compiles
    tracemalloc.start()
    play(50_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50_000**2 / 10  # a tenth of a byte for each item and element


@pytest.mark.parametrize("threads", [1, 2])
def test_an_env_writes_the_very_instances_of_max_coverage(threads):
    envs = raw_env(300, generator=MaxCoverage(), threads=threads)
    observations, _ = envs.reset(seed=0)
    for _ in range(14):  # into the second episodes
        observations, *_ = envs.step(observations["action_mask"].argmax(axis=1))
    for row in (0, 299):
        alone = raw_env(1, instance=envs.instances[row])
        expected, _ = alone.reset(seed=0)
        for item in range(3):
            expected, *_ = alone.step([item])
        found = {name: entry[[row]] for name, entry in observations.items()}
        members, padding = np.split(found["members"], [expected["members"].shape[1]], axis=1)
        assert (padding == -1).all()
        assert data_equivalence(found | {"members": members}, expected, exact=True)
