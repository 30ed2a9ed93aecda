"""Clocks, memory and tables."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Answer = TypeVar("Answer")
Row = dict[str, object]


def timed(
    work: Callable[[], Answer], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[Answer, float]:
    """The answer and the median time in seconds."""
    times_s = []
    for _ in range(repeats):
        start = clock()
        answer = work()
        times_s.append(clock() - start)
    return answer, statistics.median(times_s)


def cpu_s() -> float:
    """Processor time of this process and its finished children, which other work hardly moves."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _with_memory(
    work: Callable[..., Answer], *arguments: Any
) -> tuple[Answer, float, float, float]:
    answer, seconds = timed(lambda: work(*arguments))
    per_gb = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    own, child = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if (status := Path("/proc/self/status")).exists():
        # On Linux, ru_maxrss starts from the peak of the parent process.
        own = int(status.read_text().partition("VmHWM:")[2].split()[0])
    return answer, seconds, own / per_gb, child / per_gb


def alone(work: Callable[..., Answer], *arguments: Any) -> tuple[Answer, float, float, float]:
    """In a fresh process: the answer, seconds, and peak GB of it and of its largest worker."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, work, *arguments).result()


def print_table(rows: Iterable[Row]) -> None:
    for number, row in enumerate(rows):
        if not number:
            print("| " + " | ".join(row) + " |\n|" + "---|" * len(row))
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)
