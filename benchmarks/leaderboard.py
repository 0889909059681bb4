"""Plays agents on the suites, replaces their shipped baselines, and writes docs/leaderboard.md from all of those.

python benchmarks/leaderboard.py [--agents A,B] [--ceilings] [--suites A,B] [--folder runs/leaderboard]

Without --agents it plays every agent and finds the ceilings again. `--agents ""` only writes the page.
Models and unfinished work are kept in the folder, so repeat the command to resume it.
"""

import argparse
from pathlib import Path

import loky
from measuring import markdown

from cssmp_agents import Results, compare, evaluate, train
from cssmp_agents.cli.specs import default_agents
from cssmp_agents.evaluation.executors import WORKER_ENVIRONMENT
from cssmp_agents.evaluation.reports.comparison import leaderboard
from cssmp_agents.evaluation.reports.overview import overview
from cssmp_agents.evaluation.store.baselines import EPISODES, SEED, save_baselines
from cssmp_agents.learned import load_model
from cssmp_agents.registry import AGENTS
from cssmp_env import SUITES

STOCK, JOBS = ("stock-ppo", "stock-a2c", "stock-dqn"), min(loky.cpu_count(), 8)
PAGE = Path(__file__).parent.parent / "docs" / "leaderboard.md"
INTRODUCTION = f"""# Leaderboard

Every agent plays the same {EPISODES} episodes of each of a suite's test instances. Those episodes ship with cssmp, and
this page is written from them. To put your own agent among these, in seconds:

```sh
cssmp bench --suite all --agents module:Class --baselines
```

[Evaluation](evaluation.md) explains the columns, and [performance](performance.md) names the hardware behind the times.
`python benchmarks/leaderboard.py` plays everything again, in about an hour on two cores, and with `--agents NAME`
just one agent.

The `stock-` agents are SB3's algorithms with its default MLP. Each was trained once per suite, by
`cssmp train --suite NAME --algorithm ALGORITHM` (100,000 steps; 10,000 on `large`), and stands here as it came out.

## Across all suites

The [overall score](comparing.md#one-score-across-suites) is an agent's lead over the best simple rule of each suite.

"""
SHARES = """## Share of the ceiling

The ceiling is the exact optimum where that is quick to find, as on all of `small` and `prospects-small`, and otherwise
the [upper bound](bounds.md), which is loose with scenarios. Both limit the expected return, so a mean of sampled
episodes can lie a little above them.

"""
ROOM = """## Room above the simple rules

The best simple rule is the `greedy-` agent with the highest mean on that suite. The gap is paired, with its
95% interval.

"""
ROOM_HEADER = ["suite", "best simple rule", "its mean, over `lookahead`'s", "gap"]


def train_stock(folder: Path, suite: str, agent: str) -> None:
    algorithm = agent.removeprefix("stock-")
    train(
        folder / "models" / f"{suite}-{algorithm}",
        suite,
        algorithm=algorithm,
        resume=True,
        progress=False,
    )


def play(folder: Path, suite: str, wanted: list[str], with_ceilings: bool) -> None:
    instances = SUITES[suite].instances()
    agents = {
        name: agent for name, agent in default_agents(instances.values()).items() if name in wanted
    }
    for name in (name for name in STOCK if name in wanted):
        agents[name] = load_model(folder / "models" / f"{suite}-{name.removeprefix('stock-')}")
    if agents:
        out = folder / suite if len(agents) > len(STOCK) else None
        save_baselines(
            evaluate(agents, instances, EPISODES, SEED, ceilings=with_ceilings, out=out, jobs=JOBS)
        )


def room(suite: str, results: Results) -> list[str]:
    rule = next(name for name in results.ranking() if name.startswith("greedy-"))
    gap, best = results.difference(rule, "lookahead"), results.mean("lookahead").mean
    margin = (gap.high - gap.mean) / best
    return [
        suite,
        f"`{rule}`",
        f"{1 + gap.mean / best:.1%}",
        f"{gap.mean / best:+.1%} ± {margin:.1%}",
    ]


def as_code(label: str) -> str:
    name, space, marks = label.partition(" ")
    return f"`{name}`{space}{marks}"


def page() -> str:
    results = {
        name: evaluate({}, suite.instances(), baselines=True) for name, suite in SUITES.items()
    }
    summary = compare(*results.values()).summary()
    header, rows, _ = overview(summary)
    rows = [[as_code(row[0]), *row[1:3]] for row in rows[: len(summary["scores"])]]
    sections = [INTRODUCTION + markdown(header[:3], rows)]
    shares = {
        suite: {agent: one.share(agent).mean for agent in one.agents}
        for suite, one in results.items()
    }
    everywhere = sorted(
        summary["scores"], key=lambda agent: -sum(row[agent] for row in shares.values())
    )
    rows = [
        [f"`{agent}`", *(f"{row[agent]:.1%}" for row in shares.values())] for agent in everywhere
    ]
    sections.append(SHARES + markdown(["agent", *results], rows))
    sections.append(
        ROOM + markdown(ROOM_HEADER, [room(suite, one) for suite, one in results.items()])
    )
    for suite, one in results.items():
        header, rows, note = leaderboard(one.summary())
        table = markdown(header, [[as_code(row[0]), *row[1:]] for row in rows])
        sections.append(
            f"## {suite}\n\n`{SUITES[suite].env_id}`: {SUITES[suite].description}.\n\n{table}\n{note}\n"
        )
    return "\n".join(sections)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--agents")
    parser.add_argument(
        "--ceilings", action="store_true", help="find them again along with --agents"
    )
    parser.add_argument("--suites", default=",".join(SUITES))
    parser.add_argument("--folder", type=Path, default=Path("runs/leaderboard"))
    options = parser.parse_args()
    agents = (
        [*AGENTS, *STOCK] if options.agents is None else [*filter(None, options.agents.split(","))]
    )
    suites = options.suites.split(",")
    if unknown := (set(agents) - {*AGENTS, *STOCK}) | (set(suites) - set(SUITES)):
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    with loky.ProcessPoolExecutor(JOBS, env=WORKER_ENVIRONMENT) as executor:
        pairs = [(suite, agent) for suite in suites for agent in STOCK if agent in agents]
        for task in [executor.submit(train_stock, options.folder, *pair) for pair in pairs]:
            task.result()
    for suite in suites if agents else ():
        play(options.folder, suite, agents, options.agents is None or options.ceilings)
    PAGE.write_text(page(), "utf-8")
    print(f"Wrote {PAGE}")
