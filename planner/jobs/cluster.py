"""Workers of a Dask cluster, each of which must run the same Islandproof as we do."""

from __future__ import annotations

import hashlib
import logging
import pickle
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

from planner.errors import InputError
from planner.extras import require
from planner.jobs.processes import Pool, PoolLostError, on_one_thread

CONNECT_TIMEOUT_S = 10.0
#: How long a cluster may be without workers, or its scheduler silent.
PATIENCE_S = 60.0
_LOOK_EVERY_S = 1.0
_TLS_SETTINGS = (
    "Set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and"
    " DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY to the cluster's certificate files."
)


def release() -> str:
    """The version and a digest of the source, since two checkouts may share a version."""
    return f"Islandproof {metadata.version('islandproof')} (code {_source_digest()})"


@cache
def _source_digest() -> str:
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("dynamics", "planner", "validation"):
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


def _if_same_release() -> Callable[..., tuple[str, Any]]:
    """A local function travels whole, so it runs even on a worker that lacks this module."""
    ours = release()

    def run(task: bytes | None = None) -> tuple[str, Any]:
        try:
            from planner.jobs.cluster import release as its_release

            theirs = its_release()
        except ImportError:
            theirs = "no Islandproof, or an earlier version"
        return theirs, pickle.loads(task)() if task and theirs == ours else None

    return run


class _Cluster(Pool):
    def __init__(self, distributed: Any, client: Any, address: str) -> None:
        self._distributed, self._client, self._address = distributed, client, address
        self._run = _if_same_release()
        super().__init__(client.get_executor(pure=False), width=0)

    def wait_for_workers(self) -> bool:
        deadline = time.monotonic() + PATIENCE_S
        while not (threads := self._ask(self._threads)):
            if time.monotonic() > deadline:
                return False
            time.sleep(_LOOK_EVERY_S / 5)
        self.width = max(sum(threads.values()), 2)
        return True

    def check_workers(self) -> None:
        """Before any work. Each job checks again, since a worker may join later."""
        answers = self._ask(lambda: self._client.run(self._run, on_error="ignore"))
        for worker, found in answers.items():
            self._require_ours(found[0], f"worker {worker}")

    def submit(self, work: Callable[[Any], Any], job: Any) -> Future[Any]:
        import cloudpickle

        task = cloudpickle.dumps(partial(on_one_thread, work, job))
        return self._ask(lambda: self.executor.submit(self._run, task))

    def finished(self, running: Collection[Future[Any]]) -> Collection[Future[Any]]:
        while not (done := wait(running, _LOOK_EVERY_S, FIRST_COMPLETED).done):
            if not self.wait_for_workers():
                raise PoolLostError(f"the cluster at {self._address} has no workers left")
        return done

    def answer(self, future: Future[Any]) -> Any:
        try:
            theirs, answer = future.result()
        except self._distributed.KilledWorker as error:
            raise PoolLostError(f"workers of {self._address} died on the same job") from error
        except (CancelledError, self._distributed.comm.CommClosedError) as error:
            raise PoolLostError(f"the scheduler at {self._address} was lost") from error
        self._require_ours(theirs, "a worker")
        return answer

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            return question()
        except Exception as error:  # a closing client raises many kinds, even Exception itself
            raise PoolLostError(f"the scheduler at {self._address} was lost") from error

    def _threads(self) -> dict[str, int]:
        return self._client.sync(self._client.scheduler.ncores, callback_timeout=PATIENCE_S)

    def _require_ours(self, theirs: str, who: str) -> None:
        if theirs != release():
            raise InputError(
                f"--scheduler {self._address}: {who} has {theirs}, and this is {release()}. Install"
                " the same version on every machine, and start the workers again."
            )


@contextmanager
def cluster(address: str, *, again: bool) -> Iterator[_Cluster]:
    """A cluster that is not there is bad input at first, and a loss if it is sought `again`."""
    distributed: Any = require("distributed", "dask", "--scheduler")
    with _quiet():
        client = _connect(distributed, address, again)
        try:
            pool = _Cluster(distributed, client, address)
            if not pool.wait_for_workers():
                if again:
                    raise PoolLostError(f"the cluster at {address} has no workers left")
                raise InputError(
                    f"--scheduler {address}: it has no workers. Start some with `dask worker"
                    f" {address}`."
                )
            pool.check_workers()
            yield pool
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.close(timeout=CONNECT_TIMEOUT_S)


def _connect(distributed: Any, address: str, again: bool) -> Any:
    secure = address.startswith(("tls://", "wss://"))
    try:
        if secure and not distributed.Security().get_connection_args("client")["ssl_context"]:
            raise InputError(f"--scheduler {address}: TLS needs certificates. {_TLS_SETTINGS}")
        # Our own check says what matters about versions.
        with warnings.catch_warnings(action="ignore"):
            return distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError, ImportError) as error:
        if again:
            raise PoolLostError(f"the scheduler at {address} was lost") from error
        remedy = "Start one with `dask scheduler`, and give the address that it prints."
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers{' over TLS' * secure} ({error})."
            f" {f'Check the address. {_TLS_SETTINGS}' if secure else remedy}"
        ) from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each connection that it loses, and we give one message."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
