"""Shares a compiled loop's rows among threads. Rows are independent, so the result never depends on the split."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

MOST_THREADS = 8  # beyond this, the part of a step that is in Python dominates
LEAST_SECONDS = 1e-4  # of work per thread; waking one takes a good part of that


def thread_count(wanted: int | None, seconds: float) -> int:
    """For about this much work. Unless a number is wanted, limits set for OpenMP or PyTorch hold here too."""
    if (useful := int(seconds / LEAST_SECONDS)) < 2:
        return 1
    if wanted is None:
        limit, torch = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0], sys.modules.get("torch")
        wanted = min(_cores(), MOST_THREADS, int(limit) if limit.isdecimal() and int(limit) else MOST_THREADS)
        wanted = min(wanted, torch.get_num_threads()) if torch and hasattr(torch, "get_num_threads") else wanted
    return min(wanted, useful)


def split(rows: int, parts: int) -> list[slice]:
    return [slice(rows * part // parts, rows * (part + 1) // parts) for part in range(parts)]


def run_together(jobs: Sequence[Callable[[], Any]]) -> None:
    """The caller does the first job. Idle threads sleep, so they take nothing from a learner between steps."""
    futures = [_pool().submit(job) for job in jobs[1:]]
    try:
        jobs[0]()
    except BaseException:
        wait(futures)
        raise
    for future in futures:
        future.result()


@cache
def _cores() -> int:
    from loky import cpu_count  # heeds affinity and containers' quotas

    return cpu_count()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(64, "cssmp")


if hasattr(os, "register_at_fork"):  # a forked child has none of the threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
