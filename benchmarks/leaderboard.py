"""Scores every agent on every suite, and writes docs/leaderboard.md. Repeat the command to resume it.

python benchmarks/leaderboard.py [FOLDER]

Models and per-episode results go to FOLDER, by default runs/leaderboard.
"""

import sys
from pathlib import Path
from typing import Any

import loky
from measuring import markdown

from cssmp_agents import Results, evaluate, train
from cssmp_agents.cli.specs import default_agents
from cssmp_agents.evaluation.executors import WORKER_ENVIRONMENT
from cssmp_agents.evaluation.reports.comparison import leaderboard
from cssmp_agents.learned import load_model
from cssmp_env import SUITES

EPISODES, SEED, STOCK = 100, 0, ("ppo", "a2c", "dqn")
PAGE = Path(__file__).parent.parent / "docs" / "leaderboard.md"
INTRODUCTION = f"""# Leaderboard

Written by `python benchmarks/leaderboard.py`, in about an hour on two cores.
Every agent plays the same {EPISODES} episodes of each of a suite's test
instances. [Evaluation](evaluation.md) explains the columns, and [performance](performance.md) names the hardware behind
the times. To score your own agent on these episodes: `cssmp bench --suite NAME --agents module:Class`.

The `stock-` agents are SB3's algorithms with its default MLP. Each was trained once per suite, by
`cssmp train --suite NAME --algorithm ALGORITHM` (100,000 steps; 10,000 on `large`), and stands here as it came out.

## Share of the ceiling

The ceiling is the exact optimum where that is quick to find, as on all of `small` and `prospects-small`, and otherwise
the [upper bound](bounds.md), which is loose with scenarios. Both limit the expected return, so a mean of sampled
episodes can lie a little above them.

"""


ROOM = """## Room above the simple rules

The best simple rule is the `greedy-` agent with the highest mean on that suite. The gap is paired, with its
95% interval.

"""
ROOM_HEADER = ["suite", "best simple rule", "its mean, over `lookahead`'s", "gap"]


def room(suite: str, results: Results) -> list[str]:
    rule = next(name for name in results.ranking() if name.startswith("greedy-"))
    gap, best = results.difference(rule, "lookahead"), results.mean("lookahead").mean
    return [
        suite,
        f"`{rule}`",
        f"{1 + gap.mean / best:.1%}",
        f"{gap.mean / best:+.1%} ± {(gap.high - gap.mean) / best:.1%}",
    ]


def train_stock(folder: Path, suite: str, algorithm: str) -> None:
    train(folder / "models" / f"{suite}-{algorithm}", suite, algorithm=algorithm, resume=True, progress=False)


def score(folder: Path, suite: str, jobs: int) -> Results:
    instances = SUITES[suite].instances()
    agents: dict[str, Any] = default_agents(instances.values())
    agents |= {f"stock-{algorithm}": load_model(folder / "models" / f"{suite}-{algorithm}") for algorithm in STOCK}
    return evaluate(agents, instances, EPISODES, SEED, ceilings=True, out=folder / suite, jobs=jobs)


def page(results: dict[str, Results]) -> str:
    shares = {suite: {agent: one.share(agent).mean for agent in one.agents} for suite, one in results.items()}
    everywhere = sorted(results["large"].agents, key=lambda agent: -sum(row[agent] for row in shares.values()))
    rows = [[f"`{agent}`", *(f"{row[agent]:.1%}" for row in shares.values())] for agent in everywhere]
    sections = [INTRODUCTION + markdown(["agent", *results], rows)]
    sections.append(ROOM + markdown(ROOM_HEADER, [room(suite, one) for suite, one in results.items()]))
    for suite, one in results.items():
        header, rows, note = leaderboard(one.summary())
        table = markdown(header, [[f"`{row[0]}`", *row[1:]] for row in rows])
        sections.append(f"## {suite}\n\n`{SUITES[suite].env_id}`: {SUITES[suite].description}.\n\n{table}\n{note}\n")
    return "\n".join(sections)


if __name__ == "__main__":
    folder, jobs = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/leaderboard"), min(loky.cpu_count(), 8)
    with loky.ProcessPoolExecutor(jobs, env=WORKER_ENVIRONMENT) as executor:
        for task in [executor.submit(train_stock, folder, suite, algorithm) for suite in SUITES for algorithm in STOCK]:
            task.result()
    PAGE.write_text(page({suite: score(folder, suite, jobs) for suite in SUITES}), "utf-8")
    print(f"Wrote {PAGE}")
