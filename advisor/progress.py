"""How slow work tells of its progress, and the bar for the stages of a plan."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], None]  # is told the share of some work that is done
Begin = Callable[[str], Report]  # begins a stage by its name

QUIET_SECONDS = 2  # a plan that takes less leaves no lines in a log


@contextmanager
def stages(show: bool) -> Iterator[Begin]:
    """Draw a bar for each stage in turn. Where stderr is no terminal, print their names."""
    from cssmp_agents.progress import progress_bar  # slow to import, and a table needs no bar

    started = time.monotonic()
    printed: set[str] = set()

    def begin(name: str) -> Report:
        def report(share: float) -> None:
            bar.update(task, completed=min(share, 1.0))
            is_due = show and bar.disable and time.monotonic() - started > QUIET_SECONDS
            if is_due and name not in printed:
                print(f"{name}...", file=sys.stderr, flush=True)
                printed.add(name)

        bar.reset(task, total=1.0, description=name)
        report(0.0)
        return report

    with progress_bar(show) as bar:
        task = bar.add_task("", total=None)
        yield begin
