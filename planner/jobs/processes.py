"""Workers on this machine, which never outlive the process that started them."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

from planner.interrupts import deferred_interrupt

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_WATCH_S = 0.5


class PoolLostError(Exception):
    """The workers went away, through no fault that a job raised. A new pool may do better."""


#: Finding the libraries takes as long as a small job. New ones come only with new modules.
_thread_pools = lru_cache(1)(lambda _modules: ThreadpoolController())


def on_one_thread(work: Callable[[Any], Any], job: Any) -> Any:
    """Threaded linear algebra adds in an order that depends on the machine."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return work(job)


@dataclass
class Pool:
    """What `run_jobs` needs of its workers."""

    executor: Any
    #: How many jobs can run at once.
    width: int

    def submit(self, work: Callable[[Any], Any], job: Any) -> Future[Any]:
        with _noticing_losses():
            return self.executor.submit(on_one_thread, work, job)

    def finished(self, running: Collection[Future[Any]]) -> Collection[Future[Any]]:
        """Wait until some of these are done."""
        # A signal that another thread received is acted on only when this one wakes.
        while not (done := wait(running, _WATCH_S, FIRST_COMPLETED).done):
            pass
        return done

    def answer(self, future: Future[Any]) -> Any:
        with _noticing_losses():
            return future.result()


@contextmanager
def _noticing_losses() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise PoolLostError("a worker process was killed or crashed") from error


@contextmanager
def processes(count: int) -> Iterator[Pool]:
    """Fresh interpreters: a forked child hangs once HiGHS has run in its parent."""
    from loky import ProcessPoolExecutor

    # A worker that has grown by its models and compiled code is replaced, and loses no work.
    warnings.filterwarnings("ignore", "A worker was restarted", UserWarning)
    executor, finished = None, False
    try:
        with _noticing_losses(), deferred_interrupt(), _children_deaf_to_the_terminal():
            executor = ProcessPoolExecutor(
                count, env=_ONE_THREAD, initializer=_serve, initargs=(os.getpid(),)
            )
            executor.submit(int)
        yield Pool(executor, count)
        finished = True
    finally:
        if executor:
            with deferred_interrupt():
                executor.shutdown(kill_workers=not finished)


@contextmanager
def _children_deaf_to_the_terminal() -> Iterator[None]:
    """Children inherit the mask, so Ctrl-C and a hang-up reach us alone, and we stop them."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    signals = {signal.SIGINT, signal.SIGHUP}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    try:
        resource_tracker.ensure_running()  # which unblocks SIGINT when it starts
        signal.pthread_sigmask(signal.SIG_BLOCK, signals)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent_id: int) -> None:
    """A parent that is killed outright cannot stop its workers, so each watches for that."""

    def watch() -> None:
        while os.getppid() == parent_id:
            time.sleep(_WATCH_S)
        os._exit(1)

    # Pyomo's import hook would load scipy.stats as soon as Numba looks at SciPy's version.
    sys.meta_path[:] = [each for each in sys.meta_path if not each.__module__.startswith("pyomo.")]
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # where a parent's number outlives it
        threading.Thread(target=watch, daemon=True).start()
