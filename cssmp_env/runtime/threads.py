"""Shares a compiled loop's rows among threads. The result never depends on the split."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

MAX_THREADS = 64
MOST_DEFAULT_THREADS = 8  # beyond this, the part of a step that is in Python dominates
CHUNKS_PER_THREAD = 2  # more would even out the load, but each costs a call from Python
LEAST_SECONDS = 1.5e-4  # of work per thread; waking one takes a good part of that

Worker = Callable[[slice], object]


def thread_count(wanted: int | None, seconds: float) -> int:
    """Return how many threads to use for about this much work, and at most `wanted`."""
    useful = int(seconds / LEAST_SECONDS)
    if useful < 2:
        return 1
    if wanted is None:
        wanted = default_thread_count()
    return min(wanted, useful)


def default_thread_count() -> int:
    """Return how many cores to use. Limits that are set for OpenMP or for PyTorch hold here too."""
    count = min(_cores(), MOST_DEFAULT_THREADS)
    openmp_limit, _, _ = os.environ.get("OMP_NUM_THREADS", "").partition(",")
    if openmp_limit.isdecimal() and int(openmp_limit) > 0:
        count = min(count, int(openmp_limit))
    torch = sys.modules.get("torch")
    if torch is not None and hasattr(torch, "get_num_threads"):
        count = min(count, torch.get_num_threads())
    return count


def share_rows(n_rows: int, worker: Worker, wanted: int | None, seconds: float) -> None:
    """Have one worker do every row, on as many threads as so much work is worth.

    Rows are claimed a chunk at a time, so a thread that is slow to wake holds nothing up.
    """
    threads = thread_count(wanted, seconds)
    if threads == 1:
        worker(slice(0, n_rows))
        return
    chunk_size = math.ceil(n_rows / (CHUNKS_PER_THREAD * threads))
    unclaimed = iter(range(0, n_rows, chunk_size))

    def serve() -> None:
        for start in unclaimed:
            worker(slice(start, min(start + chunk_size, n_rows)))

    run_together([serve] * threads)


def run_together(
    helpers: Sequence[Callable[[], object]], meanwhile: Callable[[], object] | None = None
) -> None:
    """Run functions that take their work from one queue, on a thread each, until it is empty.

    Idle threads sleep, and take nothing from a learner between steps.

    Args:
        helpers: The functions. The calling thread runs the first, which must be able to do it all.
        meanwhile: What the calling thread does before it joins in.
    """
    futures = [_pool().submit(helper) for helper in helpers[1:]]
    try:
        if meanwhile:
            meanwhile()
        helpers[0]()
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
    return ThreadPoolExecutor(MAX_THREADS, "cssmp")


if hasattr(os, "register_at_fork"):  # a forked child has none of the threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
