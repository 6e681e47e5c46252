import os
import threading
import time

import pytest

from n2n_jax import threads


@pytest.fixture
def limit_cores(monkeypatch, tmp_path):
    """A machine of 64 cores, of which the process may use some."""

    def limit(affinity, quota):
        monkeypatch.setattr(os, "cpu_count", lambda: 64)
        monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(affinity)), raising=False)
        monkeypatch.setattr(threads, "_CPU_QUOTA_FILE", tmp_path / "cpu.max")
        if quota:
            (tmp_path / "cpu.max").write_text(quota)

    return limit


@pytest.mark.parametrize(
    ("affinity", "quota", "cores"),
    [(3, None, 3), (3, "max 100000\n", 3), (64, "150000 100000\n", 2), (1, "400000 100000\n", 1)],
)
def test_cores_are_those_that_the_process_may_use(limit_cores, affinity, quota, cores):
    limit_cores(affinity, quota)
    assert threads.usable_cores() == cores


def test_results_come_in_order_from_one_thread_a_core(limit_cores):
    limit_cores(2, None)
    workers = set()

    def square(number):
        workers.add(threading.get_ident())
        time.sleep(0.01 * (number % 3))
        return number**2

    assert list(threads.in_threads(square, range(9))) == [0, 1, 4, 9, 16, 25, 36, 49, 64]
    assert len(workers) == 2


def test_one_ahead_begins_at_once_stays_one_ahead_and_keeps_errors_in_their_place():
    begun = [threading.Event() for _ in range(3)]

    def inverse(number):
        begun[number].set()
        return 1 / number

    futures = threads.one_ahead(inverse, [0, 1, 2])
    assert begun[0].wait(30)
    assert isinstance(next(futures).exception(), ZeroDivisionError)
    assert begun[1].wait(30)
    assert not begun[2].is_set()
    assert [future.result() for future in futures] == [1, 0.5]
    assert list(threads.one_ahead(inverse, [])) == []


def test_in_background_makes_the_next_item_while_one_is_used_and_passes_errors_on():
    second_is_made = threading.Event()

    def items():
        yield None
        second_is_made.set()
        yield 2
        raise KeyError("third")

    ahead = threads.in_background(items())
    assert next(ahead) is None
    assert second_is_made.wait(10)
    assert next(ahead) == 2
    with pytest.raises(KeyError, match="third"):
        next(ahead)
    assert list(threads.in_background(iter("abc"))) == ["a", "b", "c"]
