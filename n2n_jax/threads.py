"""Running NumPy and XLA work, which releases the interpreter's lock, on several cores."""

import collections
import concurrent.futures
import os
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the interpreter's lock is the limit, and each thread only adds memory.
_MOST_THREADS = 8


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in order, with only a few waiting in memory."""
    workers = min(os.cpu_count() or 1, _MOST_THREADS)
    pending: collections.deque[concurrent.futures.Future[Result]] = collections.deque()
    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def with_progress(results: Iterable[Result], total: int, shown: bool) -> Iterable[Result]:
    """A bar on standard error, once the work has taken half a second."""
    if not shown:
        return results
    from tqdm import tqdm

    return tqdm(results, total=total, unit="window", leave=False, delay=0.5)
