"""Adjusted returns, the simulator's rollouts, and the keys that `--json` prints."""

import json
from functools import partial

import numpy as np

import cssmp_env as world
from cssmp_agents import evaluate
from released.inputs import CASES, cssmp, instance_named

SIMPLE_RULES = ["random", "greedy-gain"]


def sure_knapsack(rng):
    values = rng.integers(1, 1000, (30, 1))
    return world.Instance(np.ones((30, 1)), rng.integers(5, 50, (30, 1)), 200, world.Linear(values))


# These are too large for the dynamic program.
GENERATORS = {
    "knapsack": sure_knapsack,
    "coverage": world.Recommendation(n_items=60, n_states=3, n_topics=5, alpha=0.1),
    "many topics": world.Recommendation(n_items=150, n_states=5, n_topics=60, alpha=0.05),
    "linear": world.Knapsack(n_items=40),
    "facility": world.Facility(n_items=40, n_clients=8),
    "forfeit": world.Deadline(n_items=40),
    "scenarios": world.Prospects(n_wells=24, n_surveys=6, n_regions=3),
    "rules": world.Pipeline(n_projects=16),
}


def instance_of(name):
    if name in GENERATORS:
        return GENERATORS[name](np.random.default_rng(0))
    return instance_named(name)


def adjusted_returns(name, guess):
    results = evaluate(SIMPLE_RULES, instance_of(name), 8, seed=1, adjust=True, progress=False)
    adjusted = results.adjusted()
    summary = adjusted.summary()
    assert summary["adjustment"]["instances"][guess] == 1
    return {
        "raw": results.returns,
        "adjusted": adjusted.returns,
        "regret": summary.get("regret"),
    }


def simulated(name):
    """Return rollouts from the start and from after a step, and that step's outcomes."""
    simulator = world.Simulator(instance_of(name))
    rng = np.random.default_rng(2)
    start = simulator.state()
    action = simulator.legal_actions(start)[0]
    later, reward, _ = simulator.step(start, action, rng)
    return {
        "outcomes": [[one[0], *one[2:]] for one in simulator.outcomes(start, action)],
        "step": [later.states.max(), reward],
        "rollouts": [
            simulator.rollouts(state, 4, rng, exponent)
            for state in (start, later)
            for exponent in (1.0, 0.3, None)
        ],
    }


def key_paths(document, prefix=""):
    """Return every key, behind those that lead to it."""
    paths = set()
    if isinstance(document, dict):
        for key, value in document.items():
            paths |= {f"{prefix}{key}", *key_paths(value, f"{prefix}{key}/")}
    elif isinstance(document, list):
        for entry in document:
            paths |= key_paths(entry, prefix)
    return paths


def json_keys(*arguments):
    return sorted(key_paths(json.loads(cssmp(*arguments, "--json"))))


def keys_of_a_replayed_log():
    cssmp("import", "--runs", "nine-cases.csv", "--budget", 3, "--lower-is-better", "--force")
    return json_keys("bench", "nine-cases.json", "--replay", "ten-cases.csv", "--agents", "auto")


def calls():
    guesses = {
        "exact": ["coverage-a", "general/everything", "rules/everything", "knapsack"],
        "rollouts": [name for name in GENERATORS if name != "knapsack"],
    }
    found = {}
    for guess, names in guesses.items():
        for name in names:
            found[f"adjusted by {guess}, {name}"] = partial(adjusted_returns, name, guess)
    for name in ("coverage", "linear", "forfeit", "scenarios", "rules"):
        found[f"simulator, {name}"] = partial(simulated, name)
    return found


CALLS = calls()

# A command may print further keys than these did. `decisions` has all of `advise` and `plan`.
JSON_KEYS = {
    "list": partial(json_keys, "list"),
    "bench": partial(
        json_keys, "bench", CASES / "coverage-a.json", "--agents", "random", "--episodes", 40
    ),
    "bench, baselines": partial(json_keys, "bench", "--suite", "overrun", "--baselines"),
    "bench, replay": keys_of_a_replayed_log,
    "reproduce": partial(
        json_keys, "reproduce", "--only", "recommendation", "--episodes", 1, "--jobs", 1
    ),
}
