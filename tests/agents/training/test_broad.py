import json

import numpy as np
import pytest
import torch

from cssmp_agents import evaluate, train
from cssmp_agents.learned import load_model
from cssmp_agents.learned.item_networks import NetworkV2
from cssmp_agents.training import broad, broad_ppo, curriculum, validation
from cssmp_agents.training.broad import OBJECTIVE_PROBABILITIES, SyntheticGenerator
from cssmp_env import InputError, Instance, Linear, Prospects
from cssmp_env.observations.features.builder import FeatureBuilder
from cssmp_env.runtime.problem_batch import ProblemBatch
from general import general_case
from support import interrupted_when

# The well pays if two surveys disagree. Each survey loses 1 and alone tells nothing, so looking one
# pick ahead it is best to stop.
FIELD = Instance(
    np.eye(2)[[[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]],
    [[1, 1], [1, 1], [5, 5]],
    7,
    Linear([[-1, -1], [-1, -1], [-30, 20]]),
    scenario_weights=[0.25] * 4,
)


def returns_of(agent):
    return evaluate({"agent": agent}, FIELD).returns["agent"][0]


@pytest.fixture
def short_recipe(monkeypatch):
    monkeypatch.setattr(broad, "SUITE_SHARES", {"prospects-small": broad.SuiteShare(0.3, 6)})
    monkeypatch.setattr(curriculum, "SYNTHETIC_INSTANCES", 2)
    monkeypatch.setattr(broad, "LARGE_SHARE", 0)
    monkeypatch.setattr(broad_ppo, "ROLLOUT_STEPS", 1000)


def test_a_resumed_broad_run_gives_the_very_same_model(short_recipe, tmp_path, cli):
    whole = train(tmp_path / "whole", broad=True, steps=4000)
    cut = tmp_path / "cut"
    with interrupted_when(lambda steps: steps > 0):
        train(cut, broad=True, steps=4000)
    status, out, _ = cli("train", "--broad", "--steps", "4000", "--resume", "--out", str(cut))
    assert status == 0
    assert "of greedy-probe, the best simple rule" in out
    assert len(whole.steps) > 2
    assert len(set(whole.scores)) > 1
    for name in ("weights.safetensors", "checkpoint.safetensors"):
        assert (cut / name).read_bytes() == (whole.folder / name).read_bytes()
    assert json.loads((whole.folder / "config.json").read_text())["features_version"] == 2


def test_the_broad_recipe_learns_when_to_go_on_and_when_to_stop(
    short_recipe, tmp_path, monkeypatch
):
    monkeypatch.setattr(broad_ppo, "draw_setting", lambda _: broad.Setting(lambda _: FIELD, 2))
    monkeypatch.setattr(
        validation.BroadValidation, "score", lambda _, agent, *__: returns_of(agent).mean()
    )
    assert train(tmp_path, broad=True, steps=20_000).scores[0] == 0
    assert set(returns_of(load_model(tmp_path))) == {-2, 18}


@pytest.mark.parametrize(
    "options", [{"suites": "small"}, {"instance": FIELD}, {"algorithm": "dqn"}, {"features": 1}]
)
def test_what_does_not_go_with_broad_training_is_refused(options, tmp_path):
    with pytest.raises(InputError, match="broad=True"):
        train(tmp_path, broad=True, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("algorithm", "steps"), [("maskable-ppo", 8000), ("a2c", 16)])
def test_any_training_can_use_the_second_features(algorithm, steps, tmp_path):
    options = {"instance": general_case("losses"), "algorithm": algorithm, "steps": steps}
    train(tmp_path, features=2, **options)
    assert json.loads((tmp_path / "config.json").read_text())["features_version"] == 2
    results = evaluate({"mine": load_model(tmp_path)}, options["instance"], 20)
    assert not results.illegal["mine"].any()
    with pytest.raises(InputError, match="features is 2 there"):
        train(tmp_path, resume=True, **options)


def test_the_settings_span_what_the_manual_says():
    rng = np.random.default_rng(0)
    generators = [broad.draw_setting(rng).generator for _ in range(4000)]
    kinds = [generator for generator in generators if isinstance(generator, SyntheticGenerator)]
    sizes = [kind.n_items for kind in kinds]
    picks = [kind.picks for kind in kinds]
    assert min(sizes) == 10
    assert 8000 < max(sizes) <= 10_000
    assert min(picks) == 2
    assert 90 < max(picks) <= 100

    small = [kind for kind in kinds if kind.n_items < 50][:150]
    instances = [kind(rng) for kind in small]
    assert {kind.objective for kind in small} == set(OBJECTIVE_PROBABILITIES)
    assert len({(one.overflow, one.scenario_weights is None) for one in instances}) == 4
    assert any((np.diff(one.costs) < 0).any() for one in instances)
    assert any(
        isinstance(one.objective, Linear) and one.objective.values.min() < 0 for one in instances
    )


def test_actions_follow_the_whole_softmax_and_the_shortlist_estimates_it():
    instance = Prospects()(np.random.default_rng(0))
    no_picks = np.zeros((1, instance.n_items), np.int16)
    features = FeatureBuilder(ProblemBatch.of(instance), version=2)(no_picks)
    network = NetworkV2()
    network.slopes.bias.data *= 0.1  # so that items beyond the shortlist count
    scores = network(torch.from_numpy(features))[0][0].detach()

    rng = np.random.default_rng(0)
    decisions, actions = broad_ppo.sample_actions(network, features.repeat(5000, axis=0), rng)
    frequencies = np.bincount(actions, minlength=len(scores)) / 5000
    np.testing.assert_allclose(frequencies, scores.softmax(0), atol=0.015)

    listed = network.scores(decisions.shortlists, decisions.pooled_features).detach()
    listed += scores[actions, None] - listed[:, :1]  # Each call measures from its own best item.
    estimate = (listed + decisions.log_weights).exp().sum(dim=1).mean()
    assert estimate == pytest.approx(scores.exp().sum().item(), rel=0.02)
    assert listed.exp().sum(dim=1).mean() < 0.8 * scores.exp().sum()
