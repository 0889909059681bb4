"""Shows which stage a plan is at."""

import sys
import time
from collections.abc import Callable

from cssmp_agents.progress import progress_bar

Report = Callable[[float], None]  # is told the share of a stage that is done

QUIET_SECONDS = 2  # a plan that takes less leaves no lines in a log


class Stages:
    """Draws a bar for each stage in turn. Where stderr is no terminal, it prints their names."""

    def __init__(self, show: bool) -> None:
        self._bar = progress_bar(show)
        self._prints_lines = show and self._bar.disable
        self._task = self._bar.add_task("", total=None)
        self._started = time.monotonic()
        self._unprinted: str | None = None

    def __enter__(self) -> "Stages":
        self._bar.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.__exit__(None, None, None)

    def begin(self, name: str) -> Report:
        """Begin a stage, and return the function to call with the share of it that is done."""
        self._bar.reset(self._task, total=1.0, description=name)
        self._unprinted = name
        self._report(0.0)
        return self._report

    def _report(self, share: float) -> None:
        self._bar.update(self._task, completed=min(share, 1.0))
        is_due = self._prints_lines and time.monotonic() - self._started > QUIET_SECONDS
        if is_due and self._unprinted:
            print(f"{self._unprinted}...", file=sys.stderr, flush=True)
            self._unprinted = None
