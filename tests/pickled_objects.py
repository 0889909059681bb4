"""Objects of the public classes, fresh and used, and what each of them does next.

At a release, `python tests/pickled_objects.py FILE` records each one's pickle and its behaviour.
"""

import contextlib
import copy
import dataclasses
import io
import json
import lzma
import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers.vector import VectorizeTransformObservation
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import cssmp_env as world
from behaviour import plain
from cssmp_agents import (
    AgentError,
    CurveCallback,
    PolicyAgent,
    advise,
    compare,
    evaluate,
    make_agent,
    make_plan,
)
from cssmp_agents.evaluation.executors import WorkerError
from cssmp_agents.learned import ItemPolicy, SB3Agent, SB3VecEnv, SetPolicy, load_model
from cssmp_agents.relaxation import Relaxation, continuous_greedy
from cssmp_agents.training.checkpoints import Training
from cssmp_env import wrappers
from cssmp_env.suites import Suite
from released.decisions import released_keys
from released.inputs import among_the_files, as_saved, instance_named, with_method
from released.stored import STORED

COVERAGE = world.Recommendation(n_items=6, n_states=2, n_topics=3, alpha=1.0, budget=12)
PROSPECTS = world.Prospects(n_wells=4, n_surveys=2, n_regions=2)
DEADLINE = world.Deadline(n_items=6, size=0.4)
KNAPSACK = world.UniformKnapsack(n_items=6, capacity=1.5)
PIPELINE = world.Pipeline(n_projects=2, n_stages=2, n_routes=2, n_markets=1, budget=16)
GENERATORS = {
    "coverage": COVERAGE,
    "prospects": PROSPECTS,
    "deadline": DEADLINE,
    "uniform knapsack": KNAPSACK,
    "knapsack": world.Knapsack(n_items=5, size=0.2),
    "overrun": world.Overrun(n_items=5, n_topics=3),
    "facility": world.Facility(n_items=5, n_clients=4, size=0.3),
    "active learning": world.ActiveLearning(
        features=np.random.default_rng(0).random((60, 2)), labels=np.arange(60) % 2, n_states=2
    ),
    "mixture": world.Mixture([COVERAGE, PROSPECTS, DEADLINE]),
    "pipeline": PIPELINE,
}


class Case(NamedTuple):
    make: Callable  # builds the object
    use: Callable  # goes on with the object, and returns what it did as plain data


def instance_of(generator):
    return generator(np.random.default_rng(0))


def square_root(realization):
    return float(np.sqrt(realization.sum()))


def own_generator(rng):
    costs = np.sort(rng.integers(1, 4, (4, 2)))
    return world.Instance(np.full((4, 2), 0.5), costs, 7, square_root)


# Envs


def first_legal(env):
    return env.unwrapped.action_masks().argmax(axis=-1)


def take_steps(env, count):
    trace = []
    for _ in range(count):
        result = env.step(first_legal(env))
        trace.append(plain(result))
        if isinstance(env, gym.Env) and (result[2] or result[3]):
            trace.append(plain(env.reset()))
    return trace


def go_on(env):
    return [env.render(), take_steps(env, 7), plain(env.reset()), take_steps(env, 2)]


def start(env):
    return [plain(env.reset(seed=3)), take_steps(env, 4)]


def played(make, steps, options=None):
    env = make()
    env.reset(seed=1, options=options)
    take_steps(env, steps)
    return env


def with_restorable_state():
    env = played(partial(world.CSSMPVectorEnv, 2, generator=COVERAGE), 3)
    env.earlier_state = env.np_random.bit_generator.state
    env.reset()
    env.reset()
    return env


def replay_earlier_state(env):
    env.np_random.bit_generator.state = env.earlier_state
    return [plain(env.reset()), take_steps(env, 2)]


def after_overflow():
    env = world.CSSMPEnv(instance_of(DEADLINE), render_mode="ansi")
    env.reset(seed=1)
    while not env.step(first_legal(env))[4]["overflowed"]:
        if not env.action_masks()[:-1].any():
            env.reset()
    return env


class Curriculum:
    """Its env refers back to it, and its instances depend on how many it has made."""

    def __init__(self):
        self.scale = 0
        self.env = played(partial(world.CSSMPEnv, generator=self, render_mode="ansi"), 1)

    def __call__(self, rng):
        self.scale += 1
        return world.Instance(np.full((4, 2), 0.5), [[1, 2]] * 4, 7, self.value)

    def value(self, realization):
        return self.scale * square_root(realization)


def ignore_illegal_actions(env):
    return [plain(env.step(0)) for _ in range(2)]


def refusal_of_first_item(env):
    try:
        return env.step(0)
    except ValueError as error:
        return str(error)


def wrapped(wrapper, make):
    return wrapper(make())


def env_cases():
    single = partial(gym.make, "CSSMP-v0", render_mode="ansi")
    vector = partial(gym.make_vec, "CSSMP-v0", 3)
    fixed = {"instance": instance_of(COVERAGE)}
    options = {
        "fixed": fixed,
        "raw": fixed | {"features": 2, "raw": ["costs", "gains", "probabilities", "objective"]},
        "scenarios": {"generator": PROSPECTS, "features": False, "raw": True},
        "uniform knapsack": {"generator": KNAPSACK, "features": False},
        "mixture": {"generator": GENERATORS["mixture"]},
        "facility": {"generator": GENERATORS["facility"], "features": False},
        "Fisher": {"generator": GENERATORS["active learning"], "features": False},
        "rules": {"generator": PIPELINE, "features": False, "raw": "all"},
        "own generator": {"generator": own_generator, "features": False},
    }
    makers = {}
    for name, arguments in options.items():
        makers[f"env, {name}"] = partial(single, **arguments)
        makers[f"vector env, {name}"] = partial(vector, **arguments)
    makers["vector env, same step"] = partial(vector, generator=DEADLINE, autoreset_mode="SameStep")
    for wrapper in (wrappers.BooleanMask, wrappers.FlatObservation, wrappers.ObsAndMask):
        makers[wrapper.__name__] = partial(wrapped, wrapper, makers["env, fixed"])
        makers[f"vector {wrapper.__name__}"] = partial(
            wrapped, wrapper, makers["vector env, fixed"]
        )
    makers["ConstantInfo"] = partial(wrapped, wrappers.ConstantInfo, makers["env, fixed"])

    cases = {}
    for name, make in makers.items():
        cases[f"{name}, fresh"] = Case(make, start)
        cases[f"{name}, used"] = Case(partial(played, make, 9), go_on)
    given = {"states": [2, 1, 2, 2, 1, 1]}
    ignoring = partial(single, **fixed, on_invalid="ignore", step_limit=3)
    raising = partial(single, **fixed, on_invalid="raise")
    return cases | {
        "env, given states": Case(partial(played, makers["env, fixed"], 0, given), go_on),
        "env, overflowed": Case(after_overflow, lambda env: [env.render(), plain(env.reset())]),
        "env, in a cycle": Case(Curriculum, lambda curriculum: go_on(curriculum.env)),
        "env, ignoring": Case(partial(played, ignoring, 1), ignore_illegal_actions),
        "env, raising": Case(partial(played, raising, 1), refusal_of_first_item),
        "vector env, restored state": Case(with_restorable_state, replay_earlier_state),
        "SB3VecEnv, fresh": Case(sb3_env, lambda env: [plain(env.reset()), sb3_steps(env)]),
        "SB3VecEnv, used": Case(used_sb3_env, sb3_steps),
    }


def sb3_env():
    return SB3VecEnv(
        2, seed=1, scale_rewards=True, wrapper=wrappers.FlatObservation, generator=COVERAGE
    )


def used_sb3_env():
    env = sb3_env()
    env.reset()
    env.step(env.action_masks().argmax(axis=1))
    return env


def sb3_steps(env):
    trace = []
    for _ in range(6):
        observations, rewards, dones, infos = env.step(env.action_masks().argmax(axis=1))
        trace.append([observations, rewards, dones, [info.get("episode") for info in infos]])
    return plain(trace)


# Agents


def states_reached(instance, agent):
    """Plays two episodes, and returns the states after every step."""
    env = world.CSSMPEnv(instance)
    reached = []
    for seed in range(2):
        observation, _ = env.reset(seed=seed)
        agent.reset(instance, np.random.default_rng(seed))
        terminated = False
        while not terminated:
            observation, _, terminated, _, _ = env.step(agent.act(observation))
            reached.append(observation["states"].tolist())
    return reached


def agent_with_instance(make, generator, has_played):
    agent = make()
    instance = instance_of(generator)
    if has_played:
        states_reached(instance, agent)
    return instance, agent


def evaluated(make):
    instance, agent = agent_with_instance(make, COVERAGE, has_played=False)
    evaluate({"agent": agent}, instance, 3, progress=False)
    return instance, agent


def play(instance_and_agent):
    return states_reached(*instance_and_agent)


def agent_cases_for(name, make, generators):
    cases = {f"{name}, fresh": Case(partial(agent_with_instance, make, COVERAGE, False), play)}
    for kind in generators:
        used = partial(agent_with_instance, make, GENERATORS[kind], True)
        cases[f"{name}, used on {kind}"] = Case(used, play)
    return cases


def policy(observation, action_mask):
    """Any change in a flat observation is likely to change the action."""
    scores = np.sin(np.arange(action_mask.shape[-1]) * observation.sum(axis=-1, keepdims=True))
    scores[..., -1] = -1
    return np.where(action_mask, scores, -2).argmax(axis=-1)


def policy_agent():
    env = wrappers.FlatObservation(gym.make("CSSMP-v0", generator=COVERAGE, raw=True))
    return PolicyAgent(policy, played(lambda: gym.wrappers.NormalizeObservation(env), 5))


def batched_policy_agent():
    env = wrappers.FlatObservation(gym.make_vec("CSSMP-v0", 2, generator=COVERAGE))
    env = VectorizeTransformObservation(
        env, gym.wrappers.TransformObservation, func=np.sqrt, observation_space=None
    )
    return PolicyAgent(policy, env)


def sb3_agent():
    env = SB3VecEnv(2, seed=0, wrapper=wrappers.FlatObservation, instance=instance_of(COVERAGE))
    model = PPO("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [4]}, device="cpu")
    return SB3Agent(model, mask=True)


def masked_model(policy_class, width, **env_options):
    env = SB3VecEnv(2, seed=0, instance=instance_of(COVERAGE), **env_options)
    return MaskablePPO(policy_class, env, seed=0, policy_kwargs={"width": width}, device="cpu")


def item_policy_agent():
    return SB3Agent(masked_model(ItemPolicy, 4, features=2))


def set_policy_agent():
    return SB3Agent(masked_model(SetPolicy, 4, features=False, raw="all"))


class WeightEraser(pickle.Pickler):
    def reducer_override(self, found):
        if isinstance(found, torch.Tensor):
            found.data.zero_()
        return NotImplemented


def guided_agent():
    """The shipped weights would add half a megabyte to the fixture."""
    agent = copy.deepcopy(make_agent("ppo-search", effort=1e-4, endgame=False))
    WeightEraser(io.BytesIO()).dump(agent)
    return agent


def agent_cases():
    everywhere = ["coverage", "prospects", "uniform knapsack"]
    makers = {
        "random": (partial(make_agent, "random"), ["coverage"]),
        "greedy": (partial(make_agent, "greedy-mean-ratio"), everywhere),
        "tuned": (partial(make_agent, "greedy-tuned", simulations=2), ["coverage"]),
        "slack": (partial(make_agent, "greedy-slack", simulations=1), ["coverage"]),
        "probe": (partial(make_agent, "greedy-probe", simulations=1), ["prospects"]),
        "scg": (partial(make_agent, "scg", step=0.25), ["coverage"]),
        "optimal": (partial(make_agent, "optimal"), everywhere),
        "lookahead": (partial(make_agent, "lookahead"), ["coverage"]),
        "rollouts": (partial(make_agent, "lookahead", effort=1e-4, endgame=False), everywhere),
        "PolicyAgent": (policy_agent, ["coverage"]),
        "batched PolicyAgent": (batched_policy_agent, ["coverage"]),
        "SB3Agent": (sb3_agent, ["coverage"]),
        "greedy-gain": (partial(make_agent, "greedy-gain"), ["pipeline"]),
        "chain": (partial(make_agent, "greedy-chain"), ["pipeline"]),
        "crs": (partial(make_agent, "crs", step=0.125), ["coverage"]),
        "cg": (partial(make_agent, "cg", step=0.25), ["coverage"]),
        "fixed-order": (partial(make_agent, "fixed-order"), ["coverage"]),
        "auto": (partial(make_agent, "auto"), ["coverage"]),
        "ppo-search": (guided_agent, ["coverage"]),
        "ItemPolicy": (item_policy_agent, ["coverage"]),
        "SetPolicy": (set_policy_agent, ["coverage"]),
        "loaded ItemPolicy": (partial(load_model, STORED / "model-features-2"), ["coverage"]),
        "loaded SetPolicy": (partial(load_model, STORED / "model-raw"), ["coverage"]),
    }
    cases = {}
    for name, (make, generators) in makers.items():
        cases |= agent_cases_for(name, make, generators)
    for name in ("random", "SB3Agent"):
        make, _ = makers[name]
        cases[f"{name}, evaluated"] = Case(partial(evaluated, make), play)
    return cases


# The rest


def used_instance(generator):
    instance = instance_of(generator)
    states_reached(instance, make_agent("greedy-gain"))
    return instance


def values_of(instance):
    states = np.zeros(instance.n_items, int)
    states[0] = instance.probabilities[0].argmax() + 1
    return plain([instance.value(states), instance.gains(states)[1:], instance.belief(states)])


def used_generator(generator):
    instance_of(generator)
    return generator


def used_relaxation(samples):
    relaxation = Relaxation(instance_of(COVERAGE), samples, seed=5)
    relaxation.value(np.full(6, 0.5))
    return relaxation


def relaxed_values(relaxation):
    y = np.linspace(0.1, 0.9, 6)
    return plain([relaxation.value(y), relaxation.scg_weights(y)])


def results():
    rare = world.Instance([[0.999, 0.001]] * 2, [[1, 1]] * 2, 2, world.Linear([[1, 1e4]] * 2))
    instances = [instance_of(COVERAGE), rare]
    return evaluate(["random", "greedy-gain"], instances, 4, ceilings=True, progress=False)


def used_results():
    made = results()
    made.summary()
    return made


def failures():
    broken = PolicyAgent(lambda *_: -1, world.CSSMPEnv(instance_of(COVERAGE)))
    try:
        evaluate({"broken": broken}, instance_of(COVERAGE), 2, progress=False)
    except AgentError as error:
        # A traceback would put local paths into the fixture.
        return [dataclasses.replace(failure, traceback="") for failure in error.results.failures]


def used_comparison():
    comparison = compare(results())
    comparison.summary()
    return comparison


def scores_of(results):
    assert "greedy-gain" in repr(results)
    return plain([results.returns, results.mean("random").mean, results.ceilings])


def other_cases():
    cases = {}
    for name, generator in GENERATORS.items():
        cases[f"generator, {name}"] = Case(
            partial(used_generator, generator), lambda loaded: values_of(instance_of(loaded))
        )
        cases[f"instance, {name}"] = Case(partial(used_instance, generator), values_of)
    return cases | {
        "instance, own objective": Case(partial(used_instance, own_generator), values_of),
        "Suite": Case(
            lambda: Suite("own", 1, "", {"only": COVERAGE}, 2, ""),
            lambda suite: list(suite.settings),
        ),
        "ObjectiveCheck": Case(lambda: world.check_objective(instance_of(own_generator)), repr),
        "InputError": Case(lambda: world.InputError("line 3: no cost"), repr),
        "InputNotice": Case(lambda: world.InputNotice("costs were rounded"), repr),
        "WorkerError": Case(lambda: WorkerError("a worker died"), repr),
        "Advice": Case(
            lambda: advise(instance_of(PROSPECTS), {5: 2}, "greedy-gain"),
            lambda advice: [advice.pick.index, [change.now for change in advice.changes]],
        ),
        "Relaxation, closed forms": Case(partial(used_relaxation, None), relaxed_values),
        "Relaxation, sampled": Case(partial(used_relaxation, 4), relaxed_values),
        "Schedule": Case(
            lambda: continuous_greedy(instance_of(COVERAGE), step=0.25),
            lambda schedule: plain([schedule.marginals, schedule.draw(np.random.default_rng(0))]),
        ),
        "Results, fresh": Case(results, scores_of),
        "Results, used": Case(used_results, scores_of),
        "Comparison": Case(
            used_comparison,
            lambda comparison: [scores_of(one) for one in comparison.results.values()],
        ),
        "Estimate": Case(lambda: results().mean("random"), lambda estimate: estimate.mean),
        "Failure": Case(failures, lambda failed: [failure.agent for failure in failed]),
        "Training": Case(
            lambda: Training("model", [10, 20], [0.9, 0.8]), lambda training: training.best
        ),
    }


def used_simulator(generator):
    simulator = world.Simulator(instance_of(generator))
    state, _, _ = simulator.step(simulator.state(), 0, np.random.default_rng(0))
    return simulator, state


def simulate(simulator_and_state):
    simulator, state = simulator_and_state
    rollouts = simulator.rollouts(state, 3, np.random.default_rng(0))
    return plain([state.states, state.terminated, simulator.legal_actions(state), rollouts])


def adjusted_results():
    large = world.Recommendation(n_items=60, n_states=2, n_topics=3, alpha=1.0)
    instances = [instance_of(COVERAGE), instance_of(large)]
    return evaluate(
        ["random", "greedy-gain"], instances, 4, ceilings=True, adjust=True, progress=False
    )


def method_of_two_seeds():
    seeds = {"seed-0": make_agent("random"), "seed-1": make_agent("greedy-gain")}
    run = evaluate(seeds, instance_of(COVERAGE), 4, ceilings=True, adjust=True, progress=False)
    return compare(run, groups={"mine": "seed-*"}).adjusted()


def figures_of(results):
    assert all(agent in repr(results) for agent in results.agents)
    adjusted = results.adjusted()
    return plain(
        [
            [results.raw().returns, adjusted.returns, adjusted.why_raw, results.metrics],
            [results.share(agent).mean for agent in results.agents],
            results.summary().get("regret"),
            results.warnings(),
        ]
    )


def compared_figures(comparison):
    assert "mine" in comparison.to_markdown()
    return [figures_of(results) for results in comparison.results.values()]


def fields_of(record):
    return plain(dataclasses.asdict(record))


def agent_error():
    made = results()
    made.failures = failures()
    return AgentError(made)


def curve_of(callback):
    """Lets the callback record the one point of a training of no steps."""
    model = masked_model(ItemPolicy, 4, features=2)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        model.learn(0, callback)
        (curve,) = json.loads(Path("curves", "curves.json").read_text())["curves"]
    return [curve["seed"], [point["steps"] for point in curve["points"]]]


def benchmark_cases():
    return {
        "Simulator, fresh": Case(
            lambda: world.Simulator(instance_of(COVERAGE)),
            lambda simulator: simulate((simulator, simulator.state())),
        ),
        "Simulator and State": Case(partial(used_simulator, PIPELINE), simulate),
        "Results with adjusted returns": Case(adjusted_results, figures_of),
        "Results, scored by adjusted returns": Case(
            lambda: adjusted_results().adjusted(), figures_of
        ),
        "Regret": Case(lambda: adjusted_results().regret("random"), fields_of),
        "Comparison of adjusted seeds": Case(method_of_two_seeds, compared_figures),
        "AgentError": Case(agent_error, lambda error: [str(error), scores_of(error.results)]),
        "CurveCallback": Case(
            lambda: CurveCallback("curves", instance_of(COVERAGE), seed=3), curve_of
        ),
    }


# The advisor


def agent_that_played(name, instance):
    agent = make_agent(name)
    states_reached(instance, agent)
    return instance, agent


def auto_by(method):
    return agent_that_played("auto", with_method("runs, graded", method))


def saved_and_advised(instance):
    return [as_saved(instance), fields_of(advise(instance, agent="fixed-order"))]


def replayed(name, cases):
    with among_the_files():
        agents = ["fixed-order", "auto"]
        return evaluate(agents, instance_named(name), replay=cases, ceilings=True, progress=False)


def views_of(plan):
    assert plan.tree.pick in plan.to_html()
    return plain([released_keys(plan.to_dict()), str(plan), repr(plan)])


def used_plan(name):
    plan = make_plan(instance_named(name))
    views_of(plan)
    return plan


def advisor_cases():
    measured = {"i1": {"value": 4.5, "cost": 0.8}}
    cases = {}
    for name in ("runs, gaps", "runs, untidy", "table, bakery", "cases, long"):
        cases[f"instance of {name}"] = Case(partial(instance_named, name), saved_and_advised)
    for method in ("fixed-order", "blend", "nearest-cases", "joint-model", "bold-order"):
        cases[f"auto, used on runs by {method}"] = Case(partial(auto_by, method), play)
    return cases | {
        "auto, used on cases": Case(
            lambda: agent_that_played("auto", instance_named("cases, long")), play
        ),
        "fixed-order, used on runs": Case(
            lambda: agent_that_played("fixed-order", instance_named("runs, sum")), play
        ),
        "Advice on runs": Case(lambda: advise(instance_named("runs, gaps"), measured), fields_of),
        "Advice with rules": Case(lambda: advise(instance_named("table, choices")), fields_of),
        "Advice with changes": Case(
            lambda: advise(instance_named("cases, long"), {"Reboot": "no"}), fields_of
        ),
        "Plan, fresh": Case(lambda: make_plan(instance_named("table, choices")), views_of),
        "Plan, used": Case(partial(used_plan, "general/three-jobs"), views_of),
        "Plan on runs": Case(partial(used_plan, "runs, untidy"), views_of),
        "Plan, sampled": Case(
            lambda: make_plan(
                instance_of(world.Knapsack(n_items=40)), (), "greedy-gain", branches=6, effort=0.001
            ),
            views_of,
        ),
        "Results of a replay of runs": Case(
            partial(replayed, "runs, lower is better", "gaps-new.csv"), figures_of
        ),
        "Results of a replay of cases": Case(
            partial(replayed, "cases, long", "weighted.csv"), figures_of
        ),
    }


CASES = env_cases() | agent_cases() | other_cases() | benchmark_cases() | advisor_cases()


def record(cases, path):
    recorded = {}
    for name, case in cases.items():
        made = case.make()
        pickled = pickle.dumps(made)
        recorded[name] = (pickled, case.use(made))
    Path(path).write_bytes(lzma.compress(pickle.dumps(recorded)))


if __name__ == "__main__":
    import pickled_objects  # so that the pickles find its functions under this name

    record(pickled_objects.CASES, sys.argv[1])
