import dataclasses

import numpy as np
import pytest

from cssmp_env import SUITES, InputError, load_suite
from cssmp_env.generators import recorded_draws
from cssmp_env.generators.recommendation import default_instance
from cssmp_env.suites import PAPER_ACTIVE_LEARNING

SIZES = {
    "recommendation": 54,
    "small": 24,
    "overrun": 20,
    "knapsack": 20,
    "facility": 20,
    "large": 9,
    "active-learning": 24,
    "prospects": 21,
    "prospects-small": 24,
    "deadline": 20,
    "pipeline": 20,
    "cover": 20,
    "cover-large": 9,
}


@pytest.mark.parametrize("name", SUITES)
def test_suites_match_their_checksums_and_their_splits_are_disjoint(name):
    suite = load_suite(name)
    test = {instance.checksum for instance in suite.instances("test").values()}
    train = {instance.checksum for instance in suite.instances("train").values()}
    assert len(test) == len(train) == SIZES[name]
    assert not test & train


def test_the_papers_active_learning_instances_are_pinned_too():
    assert len(PAPER_ACTIVE_LEARNING.instances()) == 24


def test_changed_instances_do_not_pass_unnoticed():
    with pytest.raises(InputError, match="not the pinned"):
        dataclasses.replace(SUITES["overrun"], version=2).instances()


def test_names_and_versions():
    assert load_suite("Small-v1") is SUITES["small"]
    with pytest.raises(InputError, match="Did you mean 'overrun'"):
        load_suite("overun")


def test_the_released_instances_need_no_random_stream(monkeypatch):
    for name in ("Generator", "default_rng", "PCG64"):
        monkeypatch.setattr(np.random, name, None)
    assert default_instance.__wrapped__().checksum == "018c0ad73bcd84a7"
    for suite in (*SUITES.values(), PAPER_ACTIVE_LEARNING):
        assert len(suite.instances("test")) == len(suite.instances("train"))


def test_the_recorded_draws_are_few_megabytes():
    assert sum(path.stat().st_size for path in recorded_draws.FOLDER.iterdir()) < 5e6


def test_recorded_draws_replay_the_instance_that_they_made(tmp_path, monkeypatch):
    monkeypatch.setattr(recorded_draws, "FOLDER", tmp_path)
    generator = SUITES["small"].settings["overrun"]  # It draws both integers and floats.
    draws = []
    instance = generator(recorded_draws.Recorder(np.random.default_rng(0), draws))
    recorded_draws.save_draws("trial", draws)
    assert generator(recorded_draws.replaying_rng("trial")) == instance
    with pytest.raises(RuntimeError, match="it calls random where it called integers"):
        recorded_draws.replaying_rng("trial").random()
