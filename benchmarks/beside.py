"""Times this checkout beside another commit, in turns, to show that a change costs no speed.

python benchmarks/beside.py COMMIT [JOB ...]

A figure is the least of several times, since other work on the machine only ever adds to one.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from measuring import markdown, seconds

ROOT = Path(__file__).resolve().parent.parent
CSSMP = ["-m", "cssmp_agents"]
MAKE_SAMPLE = [["generate", "sample"], ["import", "sample.csv", "--budget", "600"]]
ADVISE = [*CSSMP, "advise", "sample.json", "--seen", "Social video=quiet"]
# Those that begin with "first" get an empty compile cache.
COMMANDS = {
    "first bench, compiling": [*CSSMP, "bench"],
    "later bench": [*CSSMP, "bench"],
    "first advise, compiling": ADVISE,
    "later advise": ADVISE,
    "first step, compiling": [
        "-c",
        "import gymnasium as g; e = g.make('cssmp_env:CSSMP-v0'); e.reset(); e.step(0)",
    ],
    "import": ["-c", "import cssmp_env"],
    "help": ["-m", "cssmp_agents", "--help"],
}


def jobs() -> dict[str, Callable[[], object]]:
    """Through the public API alone, so that they run on any commit."""
    import gymnasium as gym
    import numpy as np

    from cssmp_agents import evaluate, make_agent, optimal_value
    from cssmp_env import Facility, Instance, Knapsack, Recommendation, UniformKnapsack, load_suite

    def stepping(count: int, steps: int, suite: str = "", **options: object) -> Callable[[], None]:
        options |= {"generator": suite} if suite else {}
        env = (
            gym.make_vec("CSSMP-v0", count, **options) if count else gym.make("CSSMP-v0", **options)
        )

        def work() -> None:
            observation, _ = env.reset(seed=0)
            for _ in range(steps):
                observation, _, done, _, _ = env.step(
                    observation["action_mask"].view(bool).argmax(axis=-1)
                )
                if done is True:
                    observation, _ = env.reset()

        return work

    def playing(agent: str, generator: Callable, episodes: int) -> Callable[[], object]:
        instance = generator(np.random.default_rng(0))
        return lambda: evaluate({agent: make_agent(agent)}, instance, episodes, progress=False)

    def planning(agent: str, suite: str) -> Callable[[], None]:
        def work() -> None:
            for instance in load_suite(suite).instances().values():
                make_agent(agent).reset(instance, np.random.default_rng(0))

        return work

    jumanjis_work = {
        "generator": UniformKnapsack(100, 8.0),
        "features": False,
        "raw": ("costs", "gains"),
    }
    small = Recommendation(10, 3, 30, 0.1)(np.random.default_rng(0))
    return {
        "one env": stepping(0, 30_000),
        "one env, features": stepping(0, 10_000, features=True),
        "1,024 envs": stepping(1024, 1000),
        "1,024 envs, features": stepping(1024, 20, features=True),
        "1,024 envs, fresh instances": stepping(1024, 15, generator=Recommendation()),
        **{
            f"1,024 envs, {name}": stepping(1024, 60, name)
            for name in ("recommendation", "overrun", "knapsack")
        },
        **{
            f"{count:,} envs, Jumanji's work": stepping(count, 2**20 // count, **jumanjis_work)
            for count in (256, 1024, 4096)
        },
        "16 envs, active-learning": stepping(16, 60, "active-learning"),
        "greedy": playing("greedy-ratio-of-means", Recommendation(), 10_000),
        "greedy, linear": playing("greedy-mean-ratio", Knapsack(), 20_000),
        "plans of greedy-slack, large": planning("greedy-slack", "large"),
        "scg": playing("scg", Recommendation(), 1000),
        "lookahead": playing("lookahead", Recommendation(), 3),
        "lookahead, linear": playing("lookahead", Knapsack(), 3),
        "lookahead, facility": playing("lookahead", Facility(), 3),
        "optimal_value": lambda: optimal_value(
            Instance(small.probabilities, small.costs, 10**6, small.objective)
        ),
    }


class Side:
    """One version of the code, with a process that times its jobs on request."""

    def __init__(self, folder: Path, source: Path) -> None:
        folder.mkdir()
        (folder / "cssmp_env").symlink_to(source / "cssmp_env")
        (folder / "cssmp_agents").symlink_to(source / "agents")
        (folder / "cssmp_advisor").symlink_to(source / "advisor")
        settings = {
            name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
        }
        self._folder = folder
        self._settings = settings | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
        for arguments in MAKE_SAMPLE:
            self._run([*CSSMP, *arguments], folder / "cache")
        self._server = self._python([str(Path(__file__).resolve()), "--serve"], folder / "cache")
        self.jobs = self._server.stdout.readline().strip().split("|")

    def time(self, job: str) -> float:
        if job.startswith("first"):
            with tempfile.TemporaryDirectory() as empty:
                return seconds(lambda: self._run(COMMANDS[job], Path(empty)))
        if job in COMMANDS:
            return self.time_command(COMMANDS[job])
        print(job, file=self._server.stdin, flush=True)
        return float(self._server.stdout.readline())

    def time_command(self, arguments: list[str]) -> float:
        return seconds(lambda: self._run(arguments, self._folder / "cache"))

    def _run(self, arguments: list[str], cache: Path) -> None:
        process = self._python(arguments, cache)
        process.communicate()
        if process.returncode != 0:
            sys.exit(f"{arguments} failed in {self._folder}")

    def _python(self, arguments: list[str], cache: Path) -> subprocess.Popen:
        settings = self._settings | {"NUMBA_CACHE_DIR": str(cache)}
        pipe = subprocess.PIPE
        command = [sys.executable, *arguments]
        return subprocess.Popen(
            command, cwd=self._folder, env=settings, stdin=pipe, stdout=pipe, text=True
        )


def both_sides(commit: str, scratch: Path) -> list[Side]:
    """Return the commit, and then this checkout."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=scratch, check=True)
    return [Side(scratch / "theirs", scratch), Side(scratch / "ours", ROOT)]


def compare(commit: str, wanted: list[str], scratch: Path) -> str:
    sides = both_sides(commit, scratch)
    rows = []
    for job in wanted or [*sides[1].jobs, *COMMANDS]:
        rounds = [
            [side.time(job) for side in sides]
            for _ in range(4 if job.startswith(("first bench", "later bench", "plans")) else 12)
        ]
        theirs, ours = map(min, zip(*rounds, strict=True))
        rows.append([job, f"{theirs:.3g} s", f"{ours:.3g} s", f"{ours / theirs:.2f}"])
    return markdown(["job", commit, "here", "ratio of times"], rows)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--serve":
        print(*(known := jobs()), sep="|", flush=True)
        for line in sys.stdin:
            print(seconds(known[line.strip()]), flush=True)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            print(compare(sys.argv[1], sys.argv[2:], Path(scratch)))
