"""Independent pieces of work in threads. Results come in order, so no number depends on the cores.

Threads need no copy of the model and no second start-up. They gain only where the work is in compiled loops that let go
of the interpreter, as the kernels and NumPy's do.
"""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

from inlapy.support.threads import quiet_numerics

Item = TypeVar("Item")
Result = TypeVar("Result")

# A third to a half of the work holds the interpreter, so further threads would only wait, each with a factor in memory.
MOST_THREADS = 2
# The pieces that may be under way or waiting to be read. Some slack evens out pieces of different lengths.
MOST_PENDING = 2 * MOST_THREADS

_cores: ContextVar[int | None] = ContextVar("cores", default=None)


class cached_property(functools.cached_property[Result]):
    """Python 3.11's holds one lock for all the objects of a class, which would make the threads take turns."""

    def __init__(self, function: Callable[[Any], Result]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


@contextmanager
def using_cores(cores: int | None) -> Iterator[None]:
    """None leaves the choice as it is, which by default is every core that this process may use."""
    token = _cores.set(cores or _cores.get())
    try:
        yield
    finally:
        _cores.reset(token)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], pays: bool = True) -> Iterator[Result]:
    """Like `map`. The items are taken in the caller's thread, so their generator may use a random stream."""
    threads = _threads() if pays else 1
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(_alone, function, item))
            if len(pending) == MOST_PENDING:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def one_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each made in another thread while the caller works on the one before."""
    if _threads() == 1:
        yield from items
        return

    def take_next() -> list[Item]:
        with using_cores(1), quiet_numerics():
            return list(islice(items, 1))

    # The first is made here, since it raises the user's warnings, which depend on this thread's context.
    following = list(islice(items, 1))
    with ThreadPoolExecutor(1) as pool:
        while following:
            pending = pool.submit(take_next)
            yield following[0]
            following = pending.result()


def _threads() -> int:
    return min(_cores.get() or usable_cores(), MOST_THREADS)


def _alone(function: Callable[[Item], Result], item: Item) -> Result:
    with using_cores(1), quiet_numerics():
        return function(item)


@functools.cache
def usable_cores() -> int:
    """Unlike `os.cpu_count`, this respects a container's or Slurm's share of the machine."""
    from joblib import cpu_count

    return cpu_count()
