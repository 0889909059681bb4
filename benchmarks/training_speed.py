"""Times `cssmp train` beside another commit, and shows where its time goes.

python benchmarks/training_speed.py COMMIT [SUITE ...]   three seeds, in turns; 40 minutes for all
python benchmarks/training_speed.py                      the shares of the time, and the limit
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial, wraps
from pathlib import Path

from beside import CSSMP, both_sides
from measuring import markdown, seconds, side_by_side

RAW = ["--observation", "raw", "--steps", "262144"]
COMMANDS = {
    "knapsack": ["train", "--suite", "knapsack", *RAW],
    "prospects": ["train", "--suite", "prospects", *RAW],
    "recommendation": ["train"],
}
SEEDS = (0, 1, 2)
PARTS = ("env", "acting", "updates", "scoring", "other")
SAMPLED = 32  # The arithmetic is counted in one of so many batches.


def beside(scratch: Path, commit: str, *suites: str) -> str:
    sides = dict(zip(("theirs", "ours"), both_sides(commit, scratch), strict=True))
    rows = []
    for suite in suites or COMMANDS:
        command = COMMANDS[suite]
        for side in sides.values():  # so that nothing is compiled later
            side.time_command([*CSSMP, *command, "--steps", "1", "--out", f"warm-up-{suite}"])
        times = {name: [] for name in sides}
        for seed in SEEDS:
            for name, side in sides.items():
                options = ["--seed", str(seed), "--out", f"{suite}-{seed}"]
                times[name].append(side.time_command([*CSSMP, *command, *options]))
        theirs, ours = times.values()
        ratios = ", ".join(f"{own / other:.0%}" for other, own in zip(theirs, ours, strict=True))
        rows.append(
            [
                f"`{suite}`",
                *(f"{sum(one) / len(SEEDS):.0f} s" for one in (theirs, ours)),
                f"{sum(ours) / sum(theirs):.0%} ({ratios})",
                lead_in_return(suite, scratch),
            ]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr)
    return markdown(["suite", commit, "here", "ratio of times", "return, against theirs"], rows)


def lead_in_return(suite: str, scratch: Path) -> str:
    """The interval is paired, and covers the training seeds as well as the test instances."""
    from cssmp_agents import compare, evaluate
    from cssmp_agents.learned import load_model

    models = {
        f"{name}-{seed}": load_model(scratch / name / f"{suite}-{seed}")
        for name in ("theirs", "ours")
        for seed in SEEDS
    }
    run = evaluate(models, suite, adjust=True, progress=False).adjusted()
    (results,) = compare(run, groups={"theirs": "theirs-*", "ours": "ours-*"}).results.values()
    scale = results.mean("theirs").mean
    lead, low, high = (gap / scale for gap in results.difference("ours", "theirs"))
    return f"{lead:+.2%} ({low:+.2%} to {high:+.2%})"


class Clock:
    """Charges each moment to the innermost of the timed functions that is running."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self._parts = ["other"]
        self._since = time.perf_counter()

    def tick(self) -> None:
        now = time.perf_counter()
        self.seconds[self._parts[-1]] += now - self._since
        self._since = now

    def watch(self, owner: object, name: str, part: str) -> None:
        function = getattr(owner, name)

        @wraps(function)
        def timed(*arguments, **options):
            self.tick()
            self._parts.append(part)
            try:
                return function(*arguments, **options)
            finally:
                self.tick()
                self._parts.pop()

        setattr(owner, name, timed)


def profile(command: list[str]) -> dict[str, float]:
    """Run the command in this process, which must be fresh, so that its imports count."""
    clock = Clock()
    from sb3_contrib import MaskablePPO

    from cssmp_agents.cli import main
    from cssmp_agents.learned import SB3VecEnv
    from cssmp_agents.learned.policy import ScoringPolicy
    from cssmp_agents.training import rounds, validation

    for name in ("step_wait", "reset", "env_method"):
        clock.watch(SB3VecEnv, name, "env")
    clock.watch(MaskablePPO, "collect_rollouts", "acting")
    clock.watch(MaskablePPO, "train", "updates")
    clock.watch(rounds.Rounds, "_save_scored_rounds", "scoring")
    clock.watch(validation, "compare_with_best_rule", "scoring")

    forward = ScoringPolicy.forward
    batches = []

    def sampled_forward(policy, obs, **options):
        batches.append(None if len(batches) % SAMPLED else partial(forward, policy, obs))
        return forward(policy, obs, **options)

    ScoringPolicy.forward = sampled_forward
    try:
        main(command)
    except SystemExit as stop:
        assert stop.code == 0
    clock.tick()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    # A batch passes forward when acting. In the update it passes forward again, and backward, which
    # takes two products for each.
    operations = 4 * SAMPLED * sum(count_operations(batch) for batch in batches[::SAMPLED])
    return {
        **clock.seconds,
        "beside": children.ru_utime + children.ru_stime,
        "operations": operations,
        "rate": rate_of_products(),
    }


def count_operations(work) -> int:
    """Return the multiplications and additions in the matrix products of some work."""
    import torch
    from torch.utils.flop_counter import FlopCounterMode

    with torch.no_grad(), FlopCounterMode(display=False) as counter:
        work()
    return counter.get_total_flops()


def rate_of_products() -> float:
    """Return one core's operations a second, in products of the shape that the networks have."""
    import torch

    torch.set_num_threads(1)
    items, weights, out = torch.rand(8192, 32), torch.rand(32, 32), torch.empty(8192, 32)

    def multiply() -> None:
        for _ in range(500):
            torch.mm(items, weights, out=out)

    taken = side_by_side({"products": partial(seconds, multiply)})["products"]
    return 500 * 2 * items.numel() * 32 / taken


def shares(scratch: Path) -> str:
    rows = []
    for suite, command in COMMANDS.items():
        command = [*command, "--out", str(scratch / suite), "--force"]
        subprocess.run([sys.executable, *CSSMP, *command, "--steps", "1"], capture_output=True)
        output = subprocess.check_output([sys.executable, __file__, "--profile", *command])
        figures = json.loads(output.splitlines()[-1])
        total = sum(figures[part] for part in PARTS)
        limit = figures["operations"] / figures["rate"]
        rows.append(
            [
                f"`{suite}`",
                f"{total:.0f} s",
                *(f"{figures[part] / total:.0%}" for part in PARTS),
                f"{figures['beside']:.0f} s",
                f"{limit:.1f} s",
                f"{figures['operations'] / 1e9:.0f} at {figures['rate'] / 1e9:.0f} a second",
            ]
        )
    return markdown(["suite", "time", *PARTS, "scoring beside", "limit", "GFLOP"], rows)


if __name__ == "__main__":
    arguments = sys.argv[1:]
    if arguments[:1] == ["--profile"]:
        print(json.dumps(profile(arguments[1:])))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            print(beside(Path(scratch), *arguments) if arguments else shares(Path(scratch)))
