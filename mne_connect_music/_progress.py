"""One progress bar for the whole of a long call, and none for a short one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial

from mne.utils import ProgressBar

_DELAY = 2.0  # seconds of work before a bar appears
_STEPS = 1000


class Bar:
    """A bar whose stages take these shares of it. Further stages leave it full."""

    def __init__(self, message: str, shares: Sequence[float]) -> None:
        self._waiting = [_STEPS * share / (sum(shares) or 1) for share in shares]
        self._done = 0.0
        self._drawn = ProgressBar(
            _STEPS,
            mesg=message,
            delay=_DELAY,
            smoothing=0,
            bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]",
        )

    def next_stage(self) -> float:
        """Begin a stage, and return its length."""
        return self._waiting.pop(0) if self._waiting else 0.0

    def advance(self, length: float) -> None:
        """Move on by this part of a stage's length."""
        self._done += length
        self._drawn.update(round(self._done))

    @contextmanager
    def shown(self) -> Iterator["Bar"]:
        """End the bar's line after the block, and fill it unless the block failed."""
        try:
            yield self
            self._drawn.update(_STEPS)
        finally:
            del self._drawn  # which is how MNE's bar is closed


# The bar of the running call, or whether a call may start one: inside a task it may not.
_CURRENT: ContextVar[Bar | bool] = ContextVar("progress", default=True)


@contextmanager
def progress(message: str, shares: Sequence[float]) -> Iterator[None]:
    """Let the block's calls of ``map_tasks`` share one bar.

    ``shares`` are their rough durations, in order. Calls at the end may be left out.
    Inside another such block, the calls count as stages of that one.
    """
    if _CURRENT.get() is not True:
        yield
        return
    with Bar(message, shares).shown() as bar, _current(bar):
        yield


@contextmanager
def stage(message: str, n_tasks: int) -> Iterator[Callable[[], None]]:
    """Give a function to call after each task. Outside ``progress``, it has its own bar."""
    with ExitStack() as stack:
        if (bar := _CURRENT.get()) is True:
            bar = stack.enter_context(Bar(message, [1]).shown())
        if isinstance(bar, Bar):
            yield partial(bar.advance, bar.next_stage() / max(n_tasks, 1))
        else:
            yield lambda: None


def no_progress() -> AbstractContextManager[None]:
    """Draw no bar inside a ``with`` block."""
    return _current(False)


@contextmanager
def _current(bar: Bar | bool) -> Iterator[None]:
    token = _CURRENT.set(bar)
    try:
        yield
    finally:
        _CURRENT.reset(token)
