"""Imports, the picks of `auto` and `fixed-order`, advice, replays and exact plans."""

import dataclasses
import json
import re
from functools import partial

import numpy as np

from cssmp_agents import advise, evaluate, make_plan
from cssmp_env import Instance
from cssmp_env.formats.instance_json import read_json
from cssmp_env.instance import constructor_arguments
from released.inputs import (
    IMPORTS,
    as_saved,
    cssmp,
    imported_with_notices,
    instance_named,
    with_method,
)

METHODS = ("fixed-order", "blend", "nearest-cases", "joint-model", "bold-order")
NEW_RUNS = {
    "runs, graded": "graded-new.csv",
    "runs, gaps": "gaps-new.csv",
    "runs, sum": "losses-new.csv",
    "runs, solvers": "solvers-new.csv",
}
BOTH = ["fixed-order", "auto"]


def import_result(name):
    """Return the instance as it is saved, and the figures of any cross-validation of its blur."""
    instance, notices = imported_with_notices(name)
    about_blur = " ".join(notice for notice in notices if "blur of" in notice)
    return as_in_version_3(as_saved(instance)) | {"blur": re.findall(r"\d+\.\d+", about_blur)}


def imported_by_command(*arguments):
    cssmp("import", *arguments, "--out", "imported.json", "--force")
    with open("imported.json", encoding="utf-8") as file:
        return as_in_version_3(json.load(file))


def as_in_version_3(document):
    """Return an instance's file without what version 4 has added to the same numbers."""
    if document["version"] < 4:
        return document
    arguments = constructor_arguments(read_json(json.dumps(document), "a file"))
    return as_saved(Instance(**arguments | {"cases": None, "money": None}))


def episodes_of(results):
    return {
        "returns": results.returns,
        "spent": results.spent,
        "picks": results.picks,
        "illegal": results.illegal,
        "metrics": results.metrics,
        "ceilings": [[ceiling.value, ceiling.exact] for ceiling in results.ceilings or []],
    }


def evaluated(name, agents, *arguments, **options):
    results = evaluate(agents, instance_named(name), *arguments, progress=False, **options)
    return episodes_of(results)


def replayed(name, agents, cases, **options):
    return evaluated(name, agents, replay=cases, ceilings=True, **options)


def runs(*measured):
    return {item: {"value": value, "cost": cost} for item, value, cost in measured}


def advice(name, *arguments, **options):
    return dataclasses.asdict(advise(instance_named(name), *arguments, **options))


def auto_by_method(name, method):
    """Return how `auto` plays new cases by one method, and that method's estimates in one."""
    instance = with_method(name, method)
    results = evaluate(["auto"], instance, replay=NEW_RUNS[name], progress=False)
    given = advise(instance, runs(("i1", None, 0.8), ("i3", 0.9, 0.4)))
    estimates = [
        [one.item, one.expected_gain, one.expected_cost, one.overflow_chance]
        for one in (given.pick, *given.runners_up)
        if one is not None
    ]
    return [results.returns["auto"], results.spent["auto"], estimates]


def whole_order(name):
    given = advise(instance_named(name), agent="fixed-order", runners_up=1000)
    return [one.index for one in (given.pick, *given.runners_up)]


class ReaderOfMeasurements:
    """Any change in what it is shown of a replayed run is likely to change its next pick."""

    def reset(self, instance, rng):
        pass

    def act(self, observation):
        measured = np.nansum(observation["measured_values"] + observation["measured_costs"])
        shown = measured + observation["states"].sum() + float(observation["budget_left"][0])
        items = np.flatnonzero(observation["action_mask"][:-1])
        return int(items[int(7 * shown) % len(items)])


def exact_plan(name, *arguments, **options):
    plan = make_plan(instance_named(name), *arguments, **options)
    assert plan.episodes is None
    assert all(method.episodes is None for method in plan.methods.values())
    return plan


def plan_document(name, *arguments, **options):
    return without_checksum(released_keys(exact_plan(name, *arguments, **options).to_dict()))


def released_keys(document):
    """Return a plan's JSON without the keys that have been added since it was recorded."""
    document.pop("money", None)
    for sensitivity in document.get("sensitivities", ()):
        for limit in (sensitivity["lower"], sensitivity["upper"]):
            del limit["ties"], limit["shifts"]
    return document


def without_checksum(document):
    """The checksum of an import may follow the last bits of its numbers."""
    return {key: value for key, value in document.items() if key != "checksum"}


def printed(command, name, *arguments):
    path = re.sub(r"\W+", "-", name) + ".json"
    with open(path, "w", encoding="utf-8") as file:
        json.dump(as_saved(instance_named(name)), file)
    return cssmp(command, path, *arguments)


def printed_json(*arguments):
    return without_checksum(released_keys(json.loads(printed(*arguments, "--json"))))


def import_calls():
    commands = {
        "table": "sample.csv --budget 600 --weight families=3 --overflow forfeit",
        "cases": "faults/repairs.csv --cases faults/dashes.csv --budget 4 --mark -=no --blur 0.1",
        "ratings": "ratings.csv --items movies.csv --budget 100 --user 2",
        "runs": "--runs nine-cases.csv --budget 2.5 --lower-is-better --column value=3",
    }
    calls = {f"import {name}": partial(import_result, name) for name in IMPORTS}
    for name, command in commands.items():
        calls[f"import {name}, by command"] = partial(imported_by_command, *command.split())
    return calls


def auto_calls():
    calls = {}
    for name in NEW_RUNS:
        for method in METHODS:
            calls[f"auto on {name}, by {method}"] = partial(auto_by_method, name, method)
    drawn = ("runs, gaps", "runs, sum", "cases, noisy", "cases, crowded", "cases, dashes")
    for name in drawn:
        calls[f"auto on drawn states, {name}"] = partial(evaluated, name, BOTH, 12)
    without_past = ("coverage-a", "linear-a", "general/everything", "rules/pipeline")
    for name in (*without_past, "table, sample", "cases, numbered"):
        calls[f"auto's fixed order, {name}"] = partial(evaluated, name, ["fixed-order"], 12)
    for name in ("runs, many items", "runs, free", "table, free", "table, sample"):
        calls[f"auto's whole order, {name}"] = partial(whole_order, name)
    return calls


def advice_calls():
    models = partial(advice, "runs, models")
    many_runs = [(f"i{item}", 3 + item % 7 / 2, 1 + item % 3) for item in range(70)]
    calls = {
        "sample": partial(advice, "table, sample", {"Social video": "quiet"}),
        "without": partial(advice, "table, sample", (), "greedy-gain", without=["Radio spot"]),
        "rules": partial(advice, "table, bakery", {"Taste test": "liked"}, "optimal"),
        "forfeit": partial(advice, "table, choices", {"East": 1, "Survey": "fair"}, "optimal"),
        "cases": partial(advice, "cases, repairs", {"Clean the nozzle": "no"}, "auto"),
        "many cases": partial(advice, "cases, crowded", (), "auto"),
        "scenarios": partial(advice, "general/prospects", (), "optimal"),
        "runs, at first": models,
        "runs, later": partial(models, runs(("naive Bayes", 0.71, 0.04), ("tree", None, 0.3))),
        "runs, unheard of": partial(models, runs(("tree", 1.4, 0.001)), without=["naive Bayes"]),
        "runs, overflowed": partial(models, runs(("tree", 0.7, 1), ("large network", 0.9, 8))),
        "runs, by a greedy rule": partial(models, runs(("tree", 0.7, 1)), "greedy-gain"),
        "runs, lower is better": partial(advice, "runs, diverging", runs(("i0", 4.2, 1))),
        "runs, forbid": partial(advice, "runs, forbid", runs(("i0", 4.2, 1))),
        "runs, perfect": partial(advice, "runs, true or false", runs(("small", 1, 1))),
        "runs, perfect in percent": partial(advice, "runs, percent", runs(("i0", 100, 1))),
        "runs, perfect at 0": partial(advice, "runs, percent wrong", runs(("i0", 0, 1))),
        "runs, a hair over": partial(advice, "runs, free", runs(("fit", 0.8, 2 + 1e-10))),
        "runs, an exact fit": partial(advice, "runs, true or false", runs(("small", 0, 1))),
        "runs, free": partial(advice, "runs, free", runs(("guess", 0.25, 0))),
        "runs, many cases": partial(advice, "runs, many cases"),
        "runs, many seen": partial(advice, "runs, many items", runs(*many_runs)),
        "by command": partial(printed_json, "advise", "table, bakery", "--agent", "optimal"),
        "runs, by command": partial(
            printed_json, "advise", "runs, models", "--seen", "tree=failed@0.3"
        ),
        "as text": partial(printed, "advise", "table, bakery", "--seen", "Taste test=liked"),
        "runs, as text": partial(printed, "advise", "runs, models", "--seen", "tree=0.7@0.3"),
    }
    return {f"advise {name}": call for name, call in calls.items()}


def replay_calls():
    simple = ["random", "greedy-gain"]
    calls = {
        "runs, models": partial(replayed, "runs, models", BOTH, "models-new.csv"),
        "runs, forbid": partial(replayed, "runs, forbid", BOTH + simple, "graded-new.csv"),
        "runs, negative": partial(replayed, "runs, negative", BOTH, "losses-new.csv"),
        "runs, lower is better": partial(replayed, "runs, lower is better", BOTH, "gaps-new.csv"),
        "runs, sum": partial(replayed, "runs, sum", simple, "losses-new.csv"),
        "runs, gaps": partial(replayed, "runs, gaps", simple, "gaps-new.csv", seed=3),
        "runs, own agent": partial(
            replayed, "runs, gaps", {"own": ReaderOfMeasurements()}, "gaps-new.csv"
        ),
        "runs, untidy": partial(replayed, "runs, untidy", BOTH, "untidy-runs.csv"),
        "runs, folds": partial(evaluated, "runs, graded", BOTH, folds=2, ceilings=True),
        "cases, repairs": partial(replayed, "cases, repairs", BOTH + simple, "repairs-new.csv"),
        "cases, counts": partial(replayed, "cases, long", simple, "faults/long-with-count.csv"),
        "cases, weighted": partial(replayed, "cases, long", simple, "weighted.csv"),
        "cases, gaps": partial(
            replayed, "cases, long", simple, "faults/dashes.csv", marks={"-": None}
        ),
        "cases, numbered": partial(replayed, "cases, numbered", simple, "faults/numbered-new.csv"),
        "an array": partial(replayed, "table, graded", simple, [[1, 3], [3, 0], [2, 2]]),
    }
    return {f"replay {name}": call for name, call in calls.items()}


def plan_calls():
    whole = (
        "table, choices",
        "table, expensive-failure",
        "table, forfeit",
        "table, item-weight-value",
        "cases, long",
        "ratio-trap",
        "general/three-jobs",
        "general/everything",
    )
    calls = {name: partial(plan_document, name) for name in whole} | {
        "seen": partial(plan_document, "table, sample", {"Social video": "quiet"}, branches=12),
        "without": partial(plan_document, "table, choices", without=["North"]),
        "overflowed": partial(plan_document, "table, forfeit", {"North well": "dry"}),
        "of a greedy rule": partial(plan_document, "table, choices", (), "greedy-gain"),
        "of one draw": partial(plan_document, "table, choices", (), "random", seed=2),
        "runs": partial(plan_document, "runs, true or false"),
        "runs, seen": partial(plan_document, "runs, untidy", runs(("tree / 2", 0.6, 1.2))),
        "by command": partial(printed_json, "plan", "table, choices", "--seen", "Survey=fair"),
        "table, bakery": partial(plan_document, "table, bakery"),
    }
    return {f"plan {name}": call for name, call in calls.items()}


CALLS = import_calls() | auto_calls() | advice_calls() | replay_calls() | plan_calls()
