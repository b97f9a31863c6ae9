"""Batches of work through joblib, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from mne.utils import ProgressBar
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Output = TypeVar("Output")


def map_tasks(
    function: Callable[[Any, Task], Output],
    shared: Any,
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    message: str,
    prefer: str = "threads",
) -> Iterator[Output]:
    """Yield ``function(shared, task)`` for each task, in order.

    ``shared`` holds the large arrays and travels once per task, so a task should be a
    batch. BLAS keeps to one thread everywhere: workers then do not compete, and the
    numbers are the same for any ``n_jobs`` and back end.
    """
    parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
    progress = ProgressBar(len(tasks), mesg=message)
    # The outer limit outlives the inner ones, which threads leave in any order.
    with one_blas_thread():
        calls = (delayed(_run)(function, shared, task) for task in tasks)
        with closing(parallel(calls)) as outputs:
            for output in outputs:
                progress.update_with_increment_value(1)
                yield output


def one_blas_thread() -> Any:
    """Limit BLAS to one thread inside a ``with`` block."""
    return _controller().limit(limits=1, user_api="blas")


def split(n_items: int, size: int) -> list[range]:
    """Cut ``range(n_items)`` into batches of at most ``size``."""
    return [range(i, min(i + size, n_items)) for i in range(0, n_items, size)]


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController()


def _run(function: Callable[[Any, Task], Output], shared: Any, task: Task) -> Output:
    with one_blas_thread():
        return function(shared, task)
