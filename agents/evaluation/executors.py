"""Where work runs: in this process, in local worker processes, or on a Dask cluster. Results are the same in each."""

import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

import cloudpickle

from cssmp_env import InputError
from cssmp_env.utils.options import whole_number

from ..extras import require_extra
from ..fingerprint import is_users_module

Task = tuple[Any, Callable[..., Any], tuple[Any, ...]]  # a label, a function and its arguments
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky takes a worker that grows by 300 MB for a leak and restarts it, but loading PyTorch alone does that.
WORKER_ENVIRONMENT = {**ONE_THREAD, "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_unpacked = threading.local()


class WorkerError(RuntimeError):
    """The workers could not finish, for a reason other than an exception in an agent."""


class Parcel:
    """An agent or instance on its way to workers. It is pickled once, and a worker keeps it, and its plan, a while."""

    def __init__(self, content: Any, label: str) -> None:
        self.content, self._label = content, label
        self._packed: tuple[str, bytes] | None = None

    def pack(self) -> tuple[str, bytes]:
        if self._packed is None:
            try:
                with _users_modules_by_value():
                    data = cloudpickle.dumps(self.content)
            except Exception as error:
                raise InputError(
                    f"{self._label} cannot be sent to a worker, as it does not pickle: {error}"
                ) from error
            self._packed = hashlib.sha256(data).hexdigest(), data
        return self._packed


class Workers:
    """Runs tasks, and yields (label, result) as each finishes. Parcels among the arguments arrive opened."""

    def __init__(
        self, executor: Executor | None = None, window: Callable[[], int] = lambda: 1
    ) -> None:
        self._executor, self._window = executor, window

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        if self._executor is None:
            for label, function, arguments in tasks:
                yield (
                    label,
                    function(
                        *(part.content if isinstance(part, Parcel) else part for part in arguments)
                    ),
                )
            return
        waiting, run = iter(tasks), os.urandom(8).hex()
        pending: dict[Future[Any], Any] = {}
        while True:
            for label, function, arguments in islice(
                waiting, max(self._window() - len(pending), 0)
            ):
                packed = {
                    place: part.pack()
                    for place, part in enumerate(arguments)
                    if isinstance(part, Parcel)
                }
                plain = [None if isinstance(part, Parcel) else part for part in arguments]
                pending[self._executor.submit(_open_and_call, run, function, plain, packed)] = label
            if not pending:
                return
            for future in wait(pending, timeout=1, return_when=FIRST_COMPLETED).done:
                try:
                    result = future.result()
                except InputError:
                    raise
                except Exception as error:
                    raise WorkerError(
                        f"a worker failed on {pending[future]}: {type(error).__name__}: {error}"
                    ) from error
                yield pending.pop(future), result


@contextmanager
def open_workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Workers]:
    whole_number("jobs", jobs, 1, 1024)
    if scheduler is not None:
        if jobs != 1:
            raise InputError("give either jobs or a scheduler, not both")
        with _dask_workers(scheduler) as workers:
            yield workers
    elif jobs == 1:
        yield Workers()
    else:
        import loky  # unlike multiprocessing, it needs no __main__ guard in the user's script

        executor = loky.ProcessPoolExecutor(
            jobs, initializer=_serve, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
        )
        try:
            yield Workers(executor, lambda: 3 * jobs)
        finally:
            executor.shutdown(kill_workers=True)


@contextmanager
def _dask_workers(address: str) -> Iterator[Workers]:
    require_extra("cluster", "a Dask scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr, flush=True)
        # Dask itself reruns the tasks of a worker that is lost.
        yield Workers(
            client.get_executor(pure=False), lambda: 3 * max(sum(client.nthreads().values()), 2)
        )


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, keep its stdout clean, and do not outlive it, even after SIGKILL."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _open_and_call(
    run: str, function: Any, arguments: list[Any], packed: dict[int, tuple[str, bytes]]
) -> Any:
    kept = vars(_unpacked).setdefault("kept", {})
    for place, (digest, data) in packed.items():
        key = run, digest
        kept[key] = arguments[place] = kept.pop(key) if key in kept else cloudpickle.loads(data)
    while len(kept) > 32:
        del kept[next(iter(kept))]
    return function(*arguments)


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Send the code of Python files that are not installed along with their objects, as workers share no disk."""
    skipped = {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        is_source = os.path.isabs(file) and file.endswith(".py")
        if is_source and name not in skipped and is_users_module(name) and module.__name__ == name:
            modules.append(module)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
