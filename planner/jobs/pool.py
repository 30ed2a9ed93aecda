"""What `run_jobs` needs of the workers, wherever they are."""

from __future__ import annotations

from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any, Protocol


class PoolLostError(Exception):
    """The workers went away, through no fault that a job raised. A new pool may do better."""


class Pool(Protocol):
    #: How many jobs can run at once.
    width: int

    def submit(self, work: Callable[[Any], Any], job: Any) -> Future[Any]: ...

    def finished(self, running: Collection[Future[Any]]) -> Collection[Future[Any]]:
        """Wait until some of these are done."""

    def answer(self, future: Future[Any]) -> Any: ...


def on_one_thread(work: Callable[[Any], Any], job: Any) -> Any:
    """Threaded linear algebra adds in an order that depends on the machine."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return work(job)
