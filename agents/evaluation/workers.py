"""Where work runs: in this process, in local worker processes, or on a Dask cluster.

The results are the same in each.
"""

import gc
import hashlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from itertools import islice
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from cssmp_env import InputError
from cssmp_env.runtime.threads import default_thread_count
from cssmp_env.utils.options import whole_number

from ..extras import require_extra
from ..fingerprint import is_users_module

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # loky restarts a worker that grows by 300 MB, as a leak. But loading PyTorch alone does that.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}
CALLS_PER_WORKER = 3  # submitted at a time, so that no worker waits for its next one
MOST_CACHED_OBJECTS = 32  # by a worker's thread

_worker_thread = threading.local()


class WorkerError(RuntimeError):
    """The workers could not finish, for a reason other than an exception in an agent."""


class Call(NamedTuple):
    """A function to call on a worker, and a label that comes back with its result."""

    label: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


# Takes calls only as it needs them, and yields each one's label and result as it finishes.
RunCalls = Callable[[Iterator[Call]], Iterator[tuple[Any, Any]]]


class Pending(NamedTuple):
    """A call that runs in the background."""

    is_ready: Callable[[], bool]  # whether `result` would not have to wait for another process
    result: Callable[[], Any]


StartCall = Callable[[Call], Pending]


class _Pickle(NamedTuple):
    digest: str
    data: bytes


class PickledOnce:
    """An argument of many calls, such as an agent or an instance.

    It is pickled only once, and a worker caches the unpickled object for a while. An agent
    therefore keeps its plan from one call to the next.

    Args:
        content: The object that the called function gets.
        label: What an error message calls it.
    """

    def __init__(self, content: object, label: str) -> None:
        self.content = content
        self._label = label
        self._pickle: _Pickle | None = None

    def pickled(self) -> _Pickle:
        """Return the object's pickle, which holds any of the user's code that it needs."""
        if self._pickle is None:
            try:
                with _users_modules_by_value():
                    data = cloudpickle.dumps(self.content)
            except Exception as error:
                raise InputError(
                    f"{self._label} cannot be sent to a worker, as it does not pickle: {error}"
                ) from error
            self._pickle = _Pickle(hashlib.sha256(data).hexdigest(), data)
        return self._pickle


def open_workers(jobs: int = 1, scheduler: str | None = None) -> AbstractContextManager[RunCalls]:
    """Return a context that starts the workers, gives what runs calls on them, and stops them.

    Args:
        jobs: The number of local processes. With 1, calls run in this process.
        scheduler: Instead, the address of a Dask scheduler.

    Raises:
        InputError: Both are given, or no scheduler answers.
    """
    whole_number("jobs", jobs, least=1, most=1024)
    if scheduler is None:
        return _local_workers(jobs) if jobs > 1 else nullcontext(_run_here)
    if jobs != 1:
        raise InputError("give either jobs or a scheduler, not both")
    return _dask_workers(scheduler)


@contextmanager
def open_background(is_wanted: bool) -> Iterator[StartCall]:
    """Give what starts calls in one further process, which runs them in turn.

    If that is not wanted, or has no core to itself, a call runs here once its result is asked for.
    """
    may_have_children = not multiprocessing.current_process().daemon
    if not (is_wanted and may_have_children and default_thread_count() > 1):
        yield lambda call: Pending(lambda: True, cache(partial(_call_here, call)))
        return

    run_id = os.urandom(8).hex()
    with _local_executor(1) as executor:
        if os.name == "posix":
            executor.submit(os.nice, 5)  # Where cores are few, the caller's own work goes first.

        def start(call: Call) -> Pending:
            future = _submit(executor, run_id, call)
            return Pending(future.done, partial(_result_of, future, call.label))

        yield start


@contextmanager
def _local_workers(jobs: int) -> Iterator[RunCalls]:
    with _local_executor(jobs) as executor:
        yield partial(_run_on, executor, lambda: jobs)


@contextmanager
def _local_executor(jobs: int) -> Iterator[Executor]:
    import loky  # unlike multiprocessing, it needs no __main__ guard in the user's script

    executor = loky.ProcessPoolExecutor(
        jobs, initializer=_prepare_local_worker, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def _prepare_local_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, keep its stdout clean, and do not outlive it, even if killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # stdout goes to stderr
    gc.set_threshold(100_000)  # as in `cli.main`

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _dask_workers(address: str) -> Iterator[RunCalls]:
    require_extra("cluster", "a Dask scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None

    def count_workers() -> int:
        # Some calls must be waiting for the first worker that joins.
        return max(sum(client.nthreads().values()), 2)

    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr, flush=True)
        # Dask itself repeats the calls of a worker that is lost.
        yield partial(_run_on, client.get_executor(pure=False), count_workers)


def _run_here(calls: Iterator[Call]) -> Iterator[tuple[Any, Any]]:
    for call in calls:
        yield call.label, _call_here(call)


def _call_here(call: Call) -> Any:
    contents = [one.content if isinstance(one, PickledOnce) else one for one in call.arguments]
    return call.function(*contents)


def _run_on(
    executor: Executor, count_workers: Callable[[], int], calls: Iterator[Call]
) -> Iterator[tuple[Any, Any]]:
    run_id = os.urandom(8).hex()  # no run may meet the cached objects of another
    labels: dict[Future[Any], Any] = {}
    while True:
        room = max(CALLS_PER_WORKER * count_workers() - len(labels), 0)
        for call in islice(calls, room):
            labels[_submit(executor, run_id, call)] = call.label
        if not labels:
            return
        # The timeout lets workers that have joined meanwhile get calls too.
        for future in wait(labels, timeout=1, return_when=FIRST_COMPLETED).done:
            label = labels.pop(future)
            yield label, _result_of(future, label)


def _submit(executor: Executor, run_id: str, call: Call) -> Future[Any]:
    sent = [one.pickled() if isinstance(one, PickledOnce) else one for one in call.arguments]
    return executor.submit(_call_on_worker, run_id, call.function, sent)


def _result_of(future: Future[Any], label: object) -> Any:
    try:
        return future.result()
    except InputError:
        raise
    except Exception as error:
        raise WorkerError(f"a worker failed on {label}: {type(error).__name__}: {error}") from error


def _call_on_worker(run_id: str, function: Callable[..., Any], arguments: list[Any]) -> Any:
    contents = [_unpickled(run_id, one) if isinstance(one, _Pickle) else one for one in arguments]
    return function(*contents)


def _unpickled(run_id: str, pickle: _Pickle) -> Any:
    """Return a pickle's object, from this thread's cache of those that it used last."""
    cached = vars(_worker_thread).setdefault("cache", {})
    key = (run_id, pickle.digest)
    content = cached.pop(key) if key in cached else cloudpickle.loads(pickle.data)
    cached[key] = content
    if len(cached) > MOST_CACHED_OBJECTS:
        oldest = next(iter(cached))
        del cached[oldest]
    return content


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Pickle the code of files that are not installed, since workers may share no disk."""
    modules = _users_source_modules()
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _users_source_modules() -> list[ModuleType]:
    already_by_value = {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        is_source = os.path.isabs(file) and file.endswith(".py")
        if not is_source or name in already_by_value:
            continue
        if is_users_module(name) and module.__name__ == name:  # and so is no alias
            modules.append(module)
    return modules
