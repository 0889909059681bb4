"""Shares a compiled loop's rows among threads. Rows are independent, so the result never depends on the split."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

MOST_THREADS = 8  # beyond this, the part of a step that is in Python dominates
PARTS_PER_THREAD = 4
LEAST_SECONDS = 1.5e-4  # of work per thread; waking one takes a good part of that


def thread_count(wanted: int | None, seconds: float) -> int:
    """For about this much work. Unless a number is wanted, limits set for OpenMP or PyTorch hold here too."""
    if (useful := int(seconds / LEAST_SECONDS)) < 2:
        return 1
    if wanted is None:
        limit, torch = (
            os.environ.get("OMP_NUM_THREADS", "").partition(",")[0],
            sys.modules.get("torch"),
        )
        wanted = min(
            _cores(), MOST_THREADS, int(limit) if limit.isdecimal() and int(limit) else MOST_THREADS
        )
        wanted = (
            min(wanted, torch.get_num_threads())
            if torch and hasattr(torch, "get_num_threads")
            else wanted
        )
    return min(wanted, useful)


def share_out(
    rows: int, workers: Sequence[Callable[[slice], Any]], first: Callable[[], Any] | None
) -> None:
    """Have each row done by one of `workers`, a thread each. The caller does `first`, and is then the first worker.

    Rows are claimed a few at a time, so a thread that the system is slow to wake holds nothing up. Idle threads sleep,
    and take nothing from a learner between steps.
    """
    size = -(-rows // (PARTS_PER_THREAD * len(workers)))
    starts = iter(range(0, rows, size))

    def serve(worker: Callable[[slice], Any]) -> None:
        for start in starts:
            worker(slice(start, start + size))

    futures = [_pool().submit(serve, worker) for worker in workers[1:]]
    try:
        if first:
            first()
        serve(workers[0])
    finally:
        for future in futures:
            if not future.cancel():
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
