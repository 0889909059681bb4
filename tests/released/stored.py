"""A file of each format as a release wrote it, and what is read from it.

At a release, `python tests/behaviour.py stored` writes the files.
"""

import json
import lzma
import shutil
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from sb3_contrib import MaskablePPO

from cssmp_agents import (
    compare,
    evaluate,
    learning_table,
    load_results,
    make_agent,
    record_curve,
    train,
)
from cssmp_agents.learned import (
    ItemPolicy,
    SB3Agent,
    SB3VecEnv,
    SetPolicy,
    load_model,
    load_policy,
    save_model,
)
from cssmp_env import Recommendation, load_instance, save_instance
from released.decisions import BOTH, episodes_of
from released.inputs import as_saved, instance_named
from released.scores import SIMPLE_RULES

STORED = Path(__file__).parents[1] / "fixtures" / "released" / "stored"
INSTANCES = {"instance-with-runs": "runs, untidy", "instance-with-rules": "table, choices"}


def adjusted_run(out, agents=SIMPLE_RULES, **options):
    instances = {"small": instance_named("coverage-a"), "large": STORED / "instance-large.json"}
    return evaluate(agents, instances, 4, ceilings=True, adjust=True, out=out, **options)


def replayed_runs(out, agents=BOTH, **options):
    instance = load_instance(STORED / "instance-with-runs.json")
    return evaluate(agents, instance, replay="untidy-runs.csv", ceilings=True, out=out, **options)


def replayed_cases(out, agents=SIMPLE_RULES, **options):
    instance = instance_named("table, graded")
    return evaluate(agents, instance, replay=[[1, 3], [3, 0]], ceilings=True, out=out, **options)


def folded_runs(out, agents=BOTH, **options):
    instance = load_instance(STORED / "instance-with-runs.json")
    return evaluate(agents, instance, folds=2, ceilings=True, out=out, **options)


RUNS = {
    "run-adjusted": adjusted_run,
    "run-replayed-runs": replayed_runs,
    "run-replayed-cases": replayed_cases,
    "run-folds": folded_runs,
}


def raw_training(out, **options):
    instance = instance_named("general/three-jobs")
    return train(out, instance=instance, observation="raw", steps=1, curve=False, **options)


def small_model(policy_class, **env_options):
    env = SB3VecEnv(2, seed=0, instance=instance_named("rules/everything"), **env_options)
    model = MaskablePPO(
        policy_class, env, n_steps=8, batch_size=16, seed=0, policy_kwargs={"width": 8}
    )
    return model.learn(16)


def interrupting(function, calls_allowed):
    outcomes = [mock.DEFAULT] * calls_allowed + [KeyboardInterrupt]
    return mock.Mock(wraps=function, side_effect=outcomes)


def write():
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    for file, name in INSTANCES.items():
        save_instance(instance_named(name), STORED / f"{file}.json")
    large = Recommendation(n_items=40, n_states=2, n_topics=3, alpha=1.0)(np.random.default_rng(0))
    save_instance(large, STORED / "instance-large.json")
    for name, run in RUNS.items():
        run(STORED / name)
    with suppress(KeyboardInterrupt), mock.patch("numpy.savez", interrupting(np.savez, 3)):
        adjusted_run(STORED / "run-unfinished")
    for steps, name in enumerate(SIMPLE_RULES):
        record_curve(STORED / "curves", make_agent(name), "small", 100 * steps, seed=1)
        record_curve(STORED / "curves", make_agent(name), instance_named("linear-a"), 100 * steps)

    set_model = small_model(SetPolicy, features=False, raw="all")
    set_model.save(STORED / "set-policy.zip")
    save_model(set_model, STORED / "model-raw")
    save_model(small_model(ItemPolicy, features=2), STORED / "model-features-2")
    # Without updates the latest weights are the best, and the file packs to a quarter of its size.
    with mock.patch("torch.optim.Adam.step"):
        checkpoint = raw_training("raw").folder / "checkpoint.safetensors"
    (STORED / "checkpoint-raw.xz").write_bytes(lzma.compress(checkpoint.read_bytes()))


def copy_of(name):
    return shutil.copytree(STORED / name, Path(tempfile.mkdtemp(dir="."), name))


def read_instance(file):
    """Saving it again gives the same document."""
    instance = load_instance(STORED / f"{file}.json")
    assert as_saved(instance) == json.loads((STORED / f"{file}.json").read_text("utf-8"))
    return instance.checksum


def figures_of(results):
    summary = results.summary()
    return episodes_of(results) | {
        "adjusted": results.adjusted().returns,
        "intervals": {name: summary["agents"][name]["ci95"] for name in results.agents},
        "regret": summary.get("regret"),
        "warnings": results.warnings(),
    }


def read_run(name):
    results = load_results(STORED / name)
    table = compare(STORED / name).to_csv()
    assert all(agent in table for agent in results.agents)
    return figures_of(results)


def extend_run(name):
    """A finished run takes a further agent, and keeps its own."""
    return figures_of(RUNS[name](copy_of(name), ["greedy-mean-ratio"], progress=False))


def resume_run():
    folder = copy_of("run-unfinished")
    assert list((folder / "units").iterdir())
    adjusted_run(folder, reuse=True, progress=False)
    assert not (folder / "units").exists()
    return figures_of(load_results(folder))


def extend_curves():
    folder = copy_of("curves")
    assert "curves" in learning_table(folder)
    record_curve(folder, make_agent("random"), instance_named("linear-a"), 200)
    return json.loads((folder / "curves.json").read_text("utf-8"))


def returns_of(agent, instance="rules/everything"):
    results = evaluate({"model": agent}, instance_named(instance), 8, progress=False)
    return results.returns["model"]


def read_model(name, instance):
    policy = load_policy(STORED / name)
    return [returns_of(load_model(STORED / name), instance), type(policy).__name__]


def read_zip():
    model = MaskablePPO.load(STORED / "set-policy.zip")
    return returns_of(SB3Agent(model))


def resume_training():
    """The optimizer's state goes by the parameters' positions, so their order must stay too."""
    folder = Path(tempfile.mkdtemp(dir="."))
    checkpoint = lzma.decompress((STORED / "checkpoint-raw.xz").read_bytes())
    (folder / "checkpoint.safetensors").write_bytes(checkpoint)
    training = raw_training(folder, resume=True, progress=False)
    shapes = [list(one.shape) for one in load_policy(training.folder).parameters()]
    return [training.steps, training.scores, shapes, returns_of(load_model(training.folder))]


def calls():
    found = {file: partial(read_instance, file) for file in INSTANCES}
    for name in RUNS:
        found[name] = partial(read_run, name)
        found[f"{name}, extended"] = partial(extend_run, name)
    found |= {
        "run-unfinished": resume_run,
        "curves": extend_curves,
        "model-raw": partial(read_model, "model-raw", "rules/everything"),
        "model-features-2": partial(read_model, "model-features-2", "coverage-a"),
        "set-policy.zip": read_zip,
        "checkpoint-raw": resume_training,
    }
    return {f"stored {name}": call for name, call in found.items()}


CALLS = calls()
