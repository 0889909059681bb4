"""The compiled parts of `SetNetwork` against their definitions in PyTorch."""

import io

import gymnasium as gym
import numpy as np
import pytest
import torch

from cssmp_agents.learned import set_items, set_loops
from cssmp_agents.learned.set_network import SetNetwork
from cssmp_env import SUITES
from general import GENERAL_KINDS, general_instance, with_random_rules

SOURCES = [*GENERAL_KINDS, "knapsack", "deadline", "prospects", "pipeline"]


def batches(source):
    """Yield observations from all stages of random play, with padding and with ended episodes."""
    arguments = {"generator": source}
    if source not in SUITES:
        instance = general_instance(source, 2, n=7, states=3, budget=20)
        arguments = {"instance": with_random_rules(instance, seed=0)}
    envs = gym.make_vec("CSSMP-v0", 8, features=False, raw="all", **arguments)
    observations, _ = envs.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(12):
        yield {name: torch.as_tensor(entry).float() for name, entry in observations.items()}
        masks = observations["action_mask"]
        observations, *_ = envs.step((rng.random(masks.shape) * masks).argmax(axis=1))


def assert_close(first, second):
    torch.testing.assert_close(first, second, rtol=1e-4, atol=2e-4)


def in_order(edges):
    order = (edges.items * edges.n_elements + edges.elements).argsort()
    return edges.items[order], edges.elements[order], edges.shares[order], edges.n_elements


def assert_alike_with_gradients(name, items, fixed, learned):
    learned.requires_grad_()
    results = [getattr(module, name)(items, fixed, learned) for module in (set_loops, set_items)]
    assert type(results[0].grad_fn) is not type(results[1].grad_fn)
    assert_close(*results)
    weights = torch.randn_like(results[0])
    assert_close(*(torch.autograd.grad(result, learned, weights) for result in results))


@pytest.mark.parametrize("source", SOURCES)
def test_the_loops_give_what_the_definitions_do(source):
    torch.manual_seed(0)
    for obs in batches(source):
        items, inputs = set_loops.items_and_inputs(obs)
        torch.testing.assert_close(items, set_items.open_items(obs), rtol=0, atol=0)
        assert_close(inputs, set_items.item_inputs(obs, items))
        if "likelihoods" in obs:
            gains = set_items.gains_given_each_state(obs, items)
            assert_close(set_loops.gains_given_each_state(obs, items), gains)
            lines = torch.randn(len(inputs), 2 * set_items.N_CHANNELS)
            assert_alike_with_gradients("pooled_worths", items, gains, lines)
            # Equal items tie for the highest worth, and only one of them may get its gradient.
            assert_alike_with_gradients("pooled_worths", items, gains, 0 * lines + 0.5)
        wanted = torch.rand(len(inputs), set_items.N_CHANNELS)
        assert_alike_with_gradients(
            "loads_in_own_costs", items, inputs[:, set_items.MEAN_COST], wanted
        )


@pytest.mark.parametrize("source", ["sets", "cover"])
def test_the_loop_finds_the_edges_that_the_definition_does(source):
    for obs in batches(source):
        items = set_items.open_items(obs)
        edges = [module.edges_of(obs, items) for module in (set_loops, set_items)]
        assert_close(*map(in_order, edges))


@pytest.mark.parametrize("name", ["members", "set_sizes"])
def test_sets_that_point_outside_the_observation_never_reach_the_loop(name):
    obs = next(batches("cover"))
    obs[name] = obs[name] + 2000
    with pytest.raises((IndexError, RuntimeError)):
        set_loops.edges_of(obs, set_items.open_items(obs))


def test_the_quick_asinh_is_pytorchs():
    numbers = torch.tensor([-1e6, -3, -1e-3, 0, 1e-3, 0.5, 1e6], dtype=float, requires_grad=True)
    torch.testing.assert_close(set_loops.asinh(numbers), numbers.asinh())
    assert torch.autograd.gradcheck(set_loops.asinh, numbers)
    assert torch.autograd.gradgradcheck(set_loops.asinh, numbers)


def test_second_derivatives_and_those_by_the_observation_are_whole(monkeypatch):
    torch.manual_seed(0)
    network = SetNetwork(8)
    torch.nn.init.normal_(network.item_head.weight)
    obs = next(batches("prospects"))

    def loss(obs):
        return network(obs)[0].log_softmax(dim=1).amax(dim=1).sum()

    def derivatives():
        weights = [network.slack.want.weight, network.information.line.weight]
        first = torch.autograd.grad(loss(obs), weights, create_graph=True)
        second = torch.autograd.grad(sum(one.square().sum() for one in first), weights)
        costs = obs["costs"].clone().requires_grad_()
        return *first, *second, *torch.autograd.grad(loss(obs | {"costs": costs}), costs)

    with_loops = derivatives()
    assert all(one.abs().max() > 0.05 for one in with_loops)
    monkeypatch.setattr(torch.jit, "is_tracing", lambda: True)  # so that the definitions run
    torch.testing.assert_close(with_loops, derivatives(), rtol=1e-3, atol=5e-3)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
def test_the_network_can_be_traced_transformed_and_run_in_mixed_precision():
    torch.manual_seed(0)
    network = SetNetwork(8)
    obs = next(batches("prospects"))
    expected = network(obs)
    stored = io.BytesIO()
    torch.jit.save(torch.jit.trace(network, (obs,)), stored)
    assert_close(torch.jit.load(io.BytesIO(stored.getvalue()))(obs), expected)

    def value(weights):
        return torch.func.functional_call(network, weights, (obs,))[1].sum()

    weight = network.slack.want.weight
    gradients = torch.func.grad(value)({"slack.want.weight": weight})
    assert_close(gradients["slack.want.weight"], *torch.autograd.grad(expected[1].sum(), weight))

    with torch.autocast("cpu", torch.bfloat16):
        _, values = network(obs)
    values.sum().backward()
    torch.testing.assert_close(
        values.float(), expected[1], rtol=0.1, atol=0.05 * expected[1].abs().max().item()
    )


@pytest.mark.parametrize("name", ["gains", "budget_left", "likelihoods", "scenario_weights"])
def test_an_entry_that_is_too_short_never_reaches_compiled_code(name):
    obs = next(batches("prospects"))
    with pytest.raises((IndexError, RuntimeError)):
        SetNetwork(8)(obs | {name: obs[name][:3]})
