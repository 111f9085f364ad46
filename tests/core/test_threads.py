import os
import threading
import time
import warnings

import pytest

from pricing_core.context import Context, equal_share, progress, warn
from pricing_core.errors import Notice
from pricing_core.threads import in_order, thread_count, using_threads


def heard(threads, failing=()):
    def work(item):
        # Later items finish first.
        time.sleep(0.001 * (6 - item))
        with equal_share(item, 6):
            progress(0.0)
            warn(Notice(code=f"code_{item % 4}", message=""))
            progress(0.5)
        if item in failing:
            raise TimeoutError(item)
        return item

    events, notices = [], []
    with using_threads(threads), Context(notices, lambda done: events.append((threading.get_ident(), done))):
        try:
            for outcome in in_order(work, range(6)):
                events.append(outcome)
        except TimeoutError as error:
            events.append(error.args)
    return events, notices


@pytest.mark.parametrize("failing", [(), (2, 3)])
def test_outcomes_warnings_progress_and_errors_arrive_as_on_one_thread(failing):
    assert heard(1, failing) == heard(2, failing) == heard(5, failing)
    assert heard(2, failing)[0][-1] == ((2,) if failing else 5)


def test_a_cancel_ends_the_items_in_hand():
    started, ended = threading.Barrier(2), threading.Semaphore(0)

    def endless(_):
        started.wait(10)
        try:
            for _ in range(10_000):
                progress(0.0)
                time.sleep(0.001)
        except Exception:
            ended.release()

    def cancel(_):
        raise InterruptedError

    with using_threads(2), Context(None, cancel), pytest.raises(InterruptedError):
        list(in_order(endless, range(2)))
    assert ended.acquire(timeout=5)
    assert ended.acquire(timeout=5)


def test_work_inside_an_item_stays_on_its_thread():
    def work(_):
        return thread_count(), set(in_order(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}

    with using_threads(3):
        assert set(in_order(work, range(6))) == {(1, True)}


def threads_of_a_call():
    both = threading.Barrier(2)
    with using_threads(2):
        return set(in_order(lambda _: (both.wait(5), threading.current_thread())[1], range(2)))


def test_threads_are_kept_between_calls_and_made_again_after_a_fork():
    assert threads_of_a_call() == threads_of_a_call()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        try:
            threading.Timer(10, os._exit, [1]).start()
            os._exit(len(threads_of_a_call()))
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2


def test_the_environment_limits_the_threads(monkeypatch):
    monkeypatch.setenv("FAIRSTRIKE_THREADS", "3")
    assert thread_count() == 3
    with using_threads(1):
        assert thread_count() == 1
    monkeypatch.setenv("FAIRSTRIKE_THREADS", "0")
    with pytest.raises(ValueError, match="FAIRSTRIKE_THREADS"):
        thread_count()
