"""Work through joblib: on threads, on processes, or on a dask cluster."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import LokyBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from ._checks import check_jobs, import_extra
from ._progress import no_progress, stage

Task = TypeVar("Task")
Output = TypeVar("Output")

_PACKAGE = "mne-connect-music"
_ONE_JOB = threading.Lock()


def map_tasks(
    function: Callable[[Any, Task], Output],
    shared: Any,
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    message: str,
    prefer: str = "threads",
) -> Generator[Output, None, None]:
    """Yield ``function(shared, task)`` for each task, in order.

    ``shared`` holds the large arrays. It travels once to each dask worker, and once per
    task to processes, so a task should be a batch. BLAS keeps to one thread everywhere:
    workers then do not compete, and the numbers are the same for any back end.
    The tasks are one stage of the caller's ``progress`` bar, or else have their own.
    """
    check_jobs(n_jobs)
    parcel = _Parcel(shared)
    calls = (delayed(_run_task)(function, parcel, task) for task in tasks)
    # The outer limit outlives the inner ones, which threads leave in any order.
    with (
        stage(message, len(tasks)) as advance,
        one_blas_thread(),
        _start(calls, n_jobs, prefer, "generator") as outputs,
    ):
        for output in outputs:
            advance()
            yield output


def map_jobs(
    function: Callable[[Task, int | None], Output],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
) -> Generator[tuple[int, Output | Exception], None, None]:
    """Yield the index and ``function(task, n_jobs)`` of long jobs, as they finish.

    A job has its process to itself, and is told how many threads it may use. A single job
    runs here, with all workers for its own tasks. If a job kills its worker, as lack of
    memory does, it yields an exception and the others still run.
    """
    check_jobs(n_jobs)
    if len(tasks) < 2 or (n_workers := effective_n_jobs(n_jobs)) == 1:
        for index, task in enumerate(tasks):
            yield index, function(task, n_jobs)
        return
    n_threads = max(n_workers // len(tasks), 1)
    waiting, width = dict(enumerate(tasks)), len(tasks)
    while waiting:
        batch = list(waiting.items())[:width]
        calls = [delayed(_run_job)(function, *item, n_threads) for item in batch]
        count = max(min(n_workers, len(batch)), 2)  # with 1, joblib would run it here
        try:
            with _start(calls, count, "processes", "generator_unordered", 1) as outputs:
                for index, output in outputs:
                    del waiting[index]
                    yield index, output
        except BrokenExecutor:
            # Any running job may be to blame, so go on one at a time until it shows.
            if len(batch) == 1:
                del waiting[batch[0][0]]
                reason = (
                    "Its worker process died, perhaps for lack of memory. Use fewer jobs, "
                    "or fewer sources."
                )
                yield batch[0][0], OSError(reason)
            width = len(tasks) if len(batch) == 1 else 1


@contextmanager
def use_cluster(address: str) -> Iterator[None]:
    """Send joblib's work to the workers of a dask.distributed scheduler."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No dask scheduler answers at {address} ({error}). Start one with 'dask "
            "scheduler', and give its address, as in tcp://HOST:8786."
        ) from error
    with client, parallel_config(backend="dask"):
        try:
            found = set(client.run(metadata.version, _PACKAGE).values())
        except ImportError:
            found = {"none"}
        if other := found - {own := metadata.version(_PACKAGE)}:
            raise RuntimeError(
                f"This is {_PACKAGE} {own}, and workers of {address} have "
                f"{', '.join(sorted(other))}. Install the same version on every worker."
            )
        yield


def one_blas_thread() -> Any:
    """Limit BLAS to one thread inside a ``with`` block."""
    return _controller().limit(limits=1, user_api="blas")


def split(n_items: int, size: int) -> list[range]:
    """Cut ``range(n_items)`` into batches of at most ``size``."""
    return [range(i, min(i + size, n_items)) for i in range(0, n_items, size)]


class _SharedLimit:
    """Keep BLAS to one thread for as long as any of a worker's threads has a task.

    OpenBLAS has one limit for the process, which the first task to end would lift. Only
    the thread that set a limit may lift it, so a thread of its own does both.
    """

    def __init__(self) -> None:
        self.lock, self.users, self.stack = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                holder = self.stack.enter_context(ThreadPoolExecutor(1))
                limit = holder.submit(lambda: one_blas_thread().__enter__()).result()
                self.stack.callback(holder.submit, limit.__exit__, None, None, None)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.stack.close()


_WORKER_LIMIT = _SharedLimit()


class _Parcel:
    """Something that joblib scatters over a dask cluster, which a tuple is not."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __sizeof__(self) -> int:
        # Enough for joblib to scatter, and so little that dask copies it to idle workers.
        return 10_000


@contextmanager
def _start(
    calls: Any,
    n_jobs: int | None,
    prefer: str,
    return_as: str,
    batch_size: Any = "auto",
) -> Iterator[Iterator[Any]]:
    """Start the calls, and stop what is left of them when the block ends."""
    backend = get_active_backend(prefer=prefer)[0]
    on_dask = hasattr(backend, "client")
    if n_jobs is None:  # a preference for threads would override the configured number
        n_jobs = get_active_backend()[1]
    streams = backend.supports_return_generator
    with ExitStack() as stack:
        parallel = Parallel(
            n_jobs=n_jobs,
            backend=_watch_workers(backend) if on_dask else None,
            prefer=prefer,
            return_as=return_as if streams else "list",
            batch_size=batch_size,
        )
        if isinstance(backend, LokyBackend):
            stack.enter_context(_deaf_to_interrupts())
        outputs = parallel(calls) if streams else (item for item in parallel(calls))
    try:
        yield outputs
    except BaseException:
        with warnings.catch_warnings(), closing(outputs):
            warnings.simplefilter("ignore")  # joblib would list the cancelled tasks
        raise


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Let new processes ignore Ctrl-C: joblib stops them, and they print no traceback."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or (handler := signal.getsignal(signal.SIGINT)) is None:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _watch_workers(backend: Any) -> Any:
    """Return a dask back end that reports a lost task, on which joblib's waits for ever."""
    base: Any = type(backend)

    class Watching(base):
        def effective_n_jobs(self, n_jobs: int) -> int:
            # With one worker, joblib would do the work in this process instead.
            return max(super().effective_n_jobs(n_jobs), 2)

        def submit(self, func: Any, callback: Any = None) -> Any:
            def report(future: Any) -> None:
                if (error := future.exception()) is not None:
                    died = type(error).__name__ == "KilledWorker"
                    callback(BrokenExecutor(str(error)) if died else error)

            future = super().submit(func, callback)
            future.add_done_callback(report)
            return future

    return Watching(
        client=backend.client,
        wait_for_workers_timeout=backend.wait_for_workers_timeout,
        **backend.submit_kwargs,
    )


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController()


def _run_task(
    function: Callable[[Any, Task], Output], parcel: _Parcel, task: Task
) -> Output:
    limit = _WORKER_LIMIT if _dask_threads() else nullcontext()
    with limit, one_blas_thread(), no_progress():
        return function(parcel.content, task)


def _run_job(
    function: Callable[[Task, int], Output], index: int, task: Task, n_threads: int
) -> tuple[int, Output]:
    # Warning filters and MNE's log level belong to the process, so jobs take turns.
    with _ONE_JOB, parallel_config(backend="threading"), one_blas_thread():
        return index, function(task, _dask_threads() or n_threads)


def _dask_threads() -> int:
    """Return the number of threads of the dask worker that runs this, or 0."""
    try:
        return int(sys.modules["distributed"].get_worker().state.nthreads)
    except (KeyError, AttributeError, ValueError):
        return 0
