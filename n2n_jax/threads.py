"""Running NumPy and XLA work, which releases the interpreter's lock, on several cores."""

import collections
import concurrent.futures
import contextlib
import contextvars
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the interpreter's lock is the limit, and each thread only adds memory.
_MAX_THREADS = 8
# A container's share of processor time: "150000 100000" is a core and a half, and "max 100000" is no limit.
_CPU_QUOTA_FILE = Path("/sys/fs/cgroup/cpu.max")
# Is told the share of the work that is done, or None where that is unknown. It stops the work by raising.
Watcher = Callable[[float | None], None]
_WATCHER: contextvars.ContextVar[Watcher | None] = contextvars.ContextVar("watcher", default=None)


def usable_cores() -> int:
    """The cores that this process may use, which `taskset`, Slurm or a container may hold below the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, _CPU_QUOTA_FILE.read_text().split())
    except (OSError, ValueError):
        return cores
    return min(cores, math.ceil(quota / period))


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in order, with only a few waiting in memory."""
    workers = min(usable_cores(), _MAX_THREADS)
    pending: collections.deque[concurrent.futures.Future[Result]] = collections.deque()
    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def one_ahead(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[concurrent.futures.Future[Result]]:
    """Finished futures in order. The first item is begun at once, and each other while the caller uses the one before.

    Work that is still under way never holds up an error, Ctrl-C or the end of the process.
    """

    def in_order(current: concurrent.futures.Future[Result]) -> Iterator[concurrent.futures.Future[Result]]:
        for item in items[1:]:
            _wait(current)
            following = _in_daemon_thread(function, item)
            yield current
            current = following
        _wait(current)
        yield current

    if not items:
        return iter(())
    return in_order(_in_daemon_thread(function, items[0]))


def in_background(items: Iterator[Item]) -> Iterator[Item]:
    """The same items. Each is made in another thread while the caller uses the one before."""

    def next_or_none(_: None) -> list[Item]:
        return list(itertools.islice(items, 1))

    current = _in_daemon_thread(next_or_none, None)
    while True:
        _wait(current)
        made = current.result()
        if not made:
            return
        current = _in_daemon_thread(next_or_none, None)
        yield made[0]


def _in_daemon_thread(function: Callable[[Item], Result], item: Item) -> concurrent.futures.Future[Result]:
    future: concurrent.futures.Future[Result] = concurrent.futures.Future()

    def work() -> None:
        try:
            future.set_result(function(item))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def _wait(future: concurrent.futures.Future) -> None:
    # On Windows, Ctrl-C cannot end a wait that has no timeout.
    while not future.done():
        concurrent.futures.wait([future], timeout=0.2)


def with_progress(results: Iterable[Result], total: int, shown: bool) -> Iterable[Result]:
    """A bar on standard error, once the work has taken half a second."""
    if _WATCHER.get():
        return _reporting(results, total)
    if not shown:
        return results
    from tqdm import tqdm

    return tqdm(results, total=total, unit="window", leave=False, delay=0.5)


@contextlib.contextmanager
def watching_progress(watcher: Watcher) -> Iterator[None]:
    """Sends this thread's progress to `watcher`, in place of a bar."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def report_progress(share_done: float | None) -> None:
    if watcher := _WATCHER.get():
        watcher(share_done)


def _reporting(results: Iterable[Result], total: int) -> Iterator[Result]:
    report_progress(0)
    for count, result in enumerate(results, 1):
        yield result
        report_progress(count / total)
