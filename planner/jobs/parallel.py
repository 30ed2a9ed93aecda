"""Independent jobs on local cores or on a Dask cluster, with the same results on either."""

from __future__ import annotations

import gc
import importlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar, cast

from planner.errors import InputError, WorkersLostError
from planner.jobs.cluster import cluster
from planner.jobs.processes import Pool, PoolLostError, on_one_thread, processes
from planner.progress import Progress

Key = TypeVar("Key")
Job = TypeVar("Job")
Answer = TypeVar("Answer")

_TRIES = 3


@dataclass(frozen=True)
class Workers:
    """`count` local processes (by default one a core), or the Dask cluster at `scheduler`."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not 1 <= self.count <= 1024:
            raise InputError(f"The number of workers must be from 1 to 1024, not {self.count}.")

    @property
    def local_count(self) -> int:
        from loky import cpu_count

        return int(self.count or cpu_count())


@dataclass(frozen=True)
class _StandingBy(Workers):
    #: Empty once the pool has been lost.
    pools: list[Pool] = field(default_factory=list)


@contextmanager
def standing_by(workers: Workers | None, jobs: int, module: str) -> Iterator[Workers | None]:
    """Workers that load `module` while we do other things, and then serve every `run_jobs`."""
    chosen = workers or Workers()
    count = min(chosen.local_count, jobs)
    if chosen.scheduler or count <= 1:
        yield workers
        return
    with processes(count) as pool:
        for _ in range(count):
            pool.submit(_load, module)
        yield _StandingBy(count, pools=[pool])


def in_background(
    work: Callable[[Job], Answer], job: Job, workers: Workers | None
) -> Callable[[], Answer]:
    """Start a job if workers are standing by. Calling the result waits for it, or else does it."""
    pool, future = (workers.pools if isinstance(workers, _StandingBy) else [None])[0], None
    with suppress(PoolLostError):
        future = pool and pool.submit(work, job)

    def answer() -> Answer:
        with suppress(PoolLostError):
            if pool and future:
                pool.finished([future])
                return cast(Answer, pool.answer(future))
        return cast(Answer, on_one_thread(work, job))

    return answer


def _load(module: str) -> None:
    gc.set_threshold(100_000)  # models make many objects that last
    importlib.import_module(module)
    gc.freeze()


def run_jobs(
    work: Callable[[Job], Answer],
    jobs: Mapping[Key, Job],
    workers: Workers | None,
    progress: Progress | None = None,
) -> Iterator[tuple[Key, Answer]]:
    """Yield each job's key and answer as it finishes. Jobs whose workers are lost start again."""
    workers = workers or Workers()
    address, count = workers.scheduler, min(workers.local_count, len(jobs))
    if address is None and count <= 1:
        yield from ((key, on_one_thread(work, job)) for key, job in jobs.items())
        return
    left = dict(jobs)
    losses: Counter[Key] = Counter()
    ready = workers.pools if isinstance(workers, _StandingBy) else []
    while left:
        try:
            if ready:
                yield from _drain(ready[0], work, left)
                return
            with cluster(address, again=bool(losses)) if address else processes(count) as pool:
                yield from _drain(pool, work, left)
        except PoolLostError as loss:
            ready.clear()
            # Counted against the oldest job, so a long run may lose any number now and then.
            losses[oldest := next(iter(left))] += 1
            if losses[oldest] == _TRIES:
                remedy = (
                    "Check the cluster's logs and memory"
                    if address
                    else "Memory may have run out: use fewer --workers"
                )
                raise WorkersLostError(
                    f"The work stopped after {_TRIES} tries, because {loss}. {remedy}, and run the"
                    " same command again."
                ) from loss
            if losses.total() > 1:
                count = max(count // 2, 1)  # the usual cause is a lack of memory
            if progress:
                progress(f"Trying again, because {loss}")


def _drain(
    pool: Pool, work: Callable[[Job], Answer], left: dict[Key, Job]
) -> Iterator[tuple[Key, Answer]]:
    """Run the jobs in `left`, and remove each once it is answered."""
    waiting = iter(list(left))
    running: dict[Future[Answer], Key] = {}
    while left:
        # A short queue keeps finished answers from piling up in memory.
        for key in islice(waiting, max(2 * pool.width - len(running), 0)):
            running[pool.submit(work, left[key])] = key
        for future in pool.finished(running):
            key, answer = running.pop(future), pool.answer(future)
            del left[key]
            yield key, answer
