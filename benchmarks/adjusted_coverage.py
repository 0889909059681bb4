"""How often the 95% intervals of adjusted returns hold the truth. For docs/methods.md.

python benchmarks/adjusted_coverage.py [TRIALS]

The cases are those of interval_coverage.py. One run plays many copies of an instance. Each copy
meets other hidden states, and is then scored alone, as one trial. On the suites' instances the
truth is the mean of all trials, and for the lotteries it is known.
"""

import dataclasses
import math
import sys
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from interval_coverage import AGENT, EPISODES, INSTANCES, LOTTERIES, RIVAL, Safe, lottery_instance
from measuring import markdown

from cssmp_agents import Agent, Results, evaluate, make_agent
from cssmp_agents.evaluation.records import Record
from cssmp_agents.evaluation.statistics import Estimate
from cssmp_env import Instance, load_suite

TRIALS = 500
ROUNDING = 1e-9
HEADER = [
    "played",
    "figure",
    "interval given",
    "of those, right",
    "wrong, with no warning",
    "runs warned of unseen states: raw, adjusted",
]


def one_row(record: Record, row: int) -> Record:
    rows = slice(row, row + 1)
    adjustment = record.adjustment
    assert adjustment is not None
    return dataclasses.replace(
        record,
        columns={name: table[rows] for name, table in record.columns.items()},
        certain=record.certain[rows],
        unseen=record.unseen[rows],
        adjustment=adjustment._replace(
            methods=adjustment.methods[rows], certain=adjustment.certain[rows]
        ),
    )


def play(
    agents: Mapping[str, Agent], instance: Instance, episodes: int, count: int
) -> list[Results]:
    copies = {str(trial): instance for trial in range(count)}
    results = evaluate(agents, copies, episodes, adjust=True, progress=False)
    trials = []
    for row in range(count):
        records = {name: one_row(record, row) for name, record in results.records.items()}
        trials.append(dataclasses.replace(results, instance_names=["copy"], records=records))
    return trials


def share_warned_of_unseen_states(trials: list[Results]) -> float:
    return float(np.mean(["never came up" in " ".join(trial.warnings()) for trial in trials]))


def cells(
    trials: list[Results], estimate_of: Callable[[Results], Estimate], truth: float | None = None
) -> list[str]:
    adjusted = [trial.adjusted() for trial in trials]
    intervals = [estimate_of(trial) for trial in adjusted]
    if truth is None:
        truth = float(np.mean([interval.mean for interval in intervals]))
    is_given = np.array([not math.isnan(interval.low) for interval in intervals])
    is_right = np.array([low - ROUNDING <= truth <= high + ROUNDING for _, low, high in intervals])
    is_warned = np.array([bool(trial.warnings()) for trial in adjusted])
    warned = [share_warned_of_unseen_states(one) for one in (trials, adjusted)]
    return [
        f"{is_given.mean():.1%}",
        f"{is_right[is_given].mean():.1%}" if is_given.any() else "",
        f"{(is_given & ~is_right & ~is_warned).mean():.1%}",
        ", ".join(f"{share:.0%}" for share in warned),
    ]


def main(count: int) -> None:
    rows = []
    for suite, name in INSTANCES:
        agents = {agent: make_agent(agent) for agent in (AGENT, RIVAL)}
        trials = play(agents, load_suite(suite).instances()[name], EPISODES, count)
        played = f"`{suite}`: {name}"
        rows.append([played, "mean", *cells(trials, lambda run: run.mean(AGENT))])
        rows.append([played, "gap", *cells(trials, lambda run: run.difference(AGENT, RIVAL))])
        print(*rows[-2:], sep="\n", file=sys.stderr, flush=True)
    for lottery in LOTTERIES:
        instance, true_gap = lottery_instance(lottery)
        agents = {"risky": make_agent("greedy-gain"), "safe": Safe()}
        trials = play(agents, instance, lottery.episodes, count)
        played = f"{lottery.title}; {lottery.episodes:,} episodes"
        gap_cells = cells(trials, lambda run: run.difference("risky", "safe"), true_gap)
        rows.append([played, "gap", *gap_cells])
    print(markdown(HEADER, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else TRIALS)
