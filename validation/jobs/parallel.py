"""Independent jobs on local cores or on a Dask cluster, with the same results on either."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from planner.errors import InputError
from planner.extras import require

Key = TypeVar("Key")
Job = TypeVar("Job")
Answer = TypeVar("Answer")

_CONNECT_TIMEOUT_S = 10


@dataclass(frozen=True)
class Workers:
    """`count` local processes (by default one a core), or the Dask cluster at `scheduler`."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not 1 <= self.count <= 1024:
            raise InputError(f"The number of workers must be from 1 to 1024, not {self.count}.")


def run_jobs(
    work: Callable[[Job], Answer], jobs: Mapping[Key, Job], workers: Workers | None
) -> Iterator[tuple[Key, Answer]]:
    """Yield each job's key and answer as it finishes."""
    from loky import cpu_count

    workers = workers or Workers()
    count = min(workers.count or cpu_count(), len(jobs))
    if workers.scheduler is None and count <= 1:
        yield from ((key, _on_one_thread(work, job)) for key, job in jobs.items())
        return
    waiting = iter(jobs.items())
    running: dict[Future[Answer], Key] = {}
    with _cluster(workers.scheduler) if workers.scheduler else _processes(count) as (pool, width):
        while True:
            # A short queue keeps finished answers from piling up in memory.
            for key, job in islice(waiting, 2 * width - len(running)):
                running[pool.submit(_on_one_thread, work, job)] = key
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def _on_one_thread(work: Callable[[Job], Answer], job: Job) -> Answer:
    """Threaded linear algebra adds in an order that depends on the machine."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return work(job)


@contextmanager
def _processes(count: int) -> Iterator[tuple[Executor, int]]:
    """Fresh interpreters: a forked child hangs once HiGHS has run in its parent."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    try:
        if threading.current_thread() is threading.main_thread():
            # The workers inherit this, so that Ctrl-C reaches us alone and we stop them.
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            try:
                pool.submit(int)
            finally:
                signal.signal(signal.SIGINT, handler)
        yield pool, count
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    distributed: Any = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise InputError(
                f"--scheduler {address}: it has no workers. Start some with `dask worker"
                f" {address}`."
            ) from None
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 2)
