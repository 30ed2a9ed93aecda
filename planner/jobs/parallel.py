"""Independent jobs on local cores or on a Dask cluster, with the same results on either."""

from __future__ import annotations

import gc
import importlib
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from statistics import fmean
from typing import TypeVar, cast

from planner.errors import InputError, WorkersLostError
from planner.jobs.cluster import cluster
from planner.jobs.processes import Pool, PoolLostError, on_one_thread, processes
from planner.progress import Progress

Key = TypeVar("Key")
Job = TypeVar("Job")
Answer = TypeVar("Answer")

_TRIES = 3
#: Workers take seconds to load and to write their own models. They must promise to save this much.
_WORTH_WORKERS_S = 8.0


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
    closing: ExitStack = field(default_factory=ExitStack)
    #: What the pool is given first. Empty once it has been started.
    first: list[Callable[[Pool], object]] = field(default_factory=list)
    #: Empty until the pool has been started, and once it has been lost.
    pools: list[Pool] = field(default_factory=list)

    def start(self) -> None:
        self.pools[:] = self.pools or [self.closing.enter_context(processes(self.local_count))]
        while self.first:
            self.first.pop(0)(self.pools[0])


@contextmanager
def standing_by(
    workers: Workers | None, jobs: int, module: str, *, at_once: bool = False
) -> Iterator[Workers | None]:
    """Workers that load `module`, and then serve every `run_jobs`.

    Unless they are wanted `at_once`, or by their number, they start only when jobs prove long.
    """
    chosen = workers or Workers()
    count = min(chosen.local_count, jobs)
    if chosen.scheduler or count <= 1 or isinstance(chosen, _StandingBy):
        yield workers
        return
    ready = _StandingBy(count, first=[lambda pool: pool.submit(_load, module)] * count)
    with ready.closing:
        if at_once or chosen.count:
            ready.start()
        yield ready


def in_background(
    work: Callable[[Job], Answer], job: Job, workers: Workers | None
) -> Callable[[], Answer]:
    """Give a job to workers that stand by. Calling the result waits for it, or else does it."""
    started: list[tuple[Pool, Future[Answer]]] = []

    def start(pool: Pool) -> None:
        with suppress(PoolLostError):
            started.append((pool, pool.submit(work, job)))

    if isinstance(workers, _StandingBy):
        workers.first.append(start)
        if workers.pools:
            workers.start()

    def answer() -> Answer:
        with suppress(PoolLostError):
            for pool, future in started:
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
    workers, left, times_s = workers or Workers(), dict(jobs), list[float]()
    address, count = workers.scheduler, min(workers.local_count, len(jobs))
    ready = workers.pools if isinstance(workers, _StandingBy) else []
    while left and not address and (count <= 1 or getattr(workers, "first", None)):
        key, began_s = next(iter(left)), time.process_time()
        answer = on_one_thread(work, left.pop(key))
        times_s.append(time.process_time() - began_s)
        # The first job also writes the models that the others reuse, so it counts for less.
        each_s = fmean(times_s[1:] or [times_s[0] / 3])
        saving_s = each_s * len(left) * (1 - 1 / count)
        if isinstance(workers, _StandingBy) and saving_s > _WORTH_WORKERS_S:
            workers.start()
        yield key, answer
    losses: Counter[Key] = Counter()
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
