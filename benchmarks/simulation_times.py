"""Time some simulations with whichever version is on the path, and save the times and metrics.

`simulation.py` runs this under today's code and under the release's.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.gensets import genset_hours
from benchmarks.harness import clipped_hours
from benchmarks.random_islands import random_island
from validation.study.sampling import draw_samples
from validation.study.settings import StudySettings

try:
    from dynamics.simulation import simulate, simulate_limited
except ImportError:  # the release
    from dynamics.limited.response import simulate_limited
    from dynamics.phasor.simulation import simulate_phasor

    simulate = partial(simulate_phasor, rocof_window_s=0.1)

Run = Callable[[], np.ndarray]


def _limited(hours: object, lost_kw: np.ndarray, frequency_hz: object) -> Run:
    rooms_kw = hours.headroom_kw, hours.footroom_kw
    return lambda: simulate_limited(hours.fleets, lost_kw, *rooms_kw, frequency_hz, 0.1).metrics


def _phasor(units: int, buses: int, count: int) -> Run:
    island, point = random_island(
        1, ["machine", "machine", "forming", "droop"] * (units // 4), buses
    )
    points = point.take([0] * count)
    return lambda: simulate(island, points).metrics


def runs() -> Iterator[tuple[str, Run]]:
    for name, count in (("a year", 8760), ("a day", 24), ("one hour", 1)):
        hours = clipped_hours(count)
        yield f"`limited`, the paper's units, {name}", _limited(hours, hours.grid_kw, 50)
    drawn = draw_samples(StudySettings(), 0, 1000)
    yield "`limited`, 1,000 random fleets", _limited(drawn, drawn.lost_kw, drawn.frequency_hz)
    for name, count in (("1,000 hours", 1000), ("a day", 24), ("one hour", 1)):
        yield f"`limited`, gensets, {name}", genset_hours(count, 0.05).limited
    yield "`phasor`, 4 units, 20 buses, one hour", _phasor(4, 20, 1)
    for units, buses, count in ((4, 20, 96), (4, 200, 24), (16, 20, 12), (64, 20, 1)):
        yield f"`phasor`, {units} units, {buses} buses", _phasor(units, buses, count)


def least_s(run: Run) -> tuple[float, np.ndarray]:
    """The least processor time of at least three runs, and of as many as fit in two seconds."""
    times_s = []
    while len(times_s) < 3 or sum(times_s[1:]) < 2:
        start_s = time.process_time()
        metrics = run()
        times_s.append(time.process_time() - start_s)
    return min(times_s), metrics


if __name__ == "__main__":
    found = {name: least_s(run) for name, run in runs()}
    Path(sys.argv[1]).write_text(json.dumps(found, default=np.ndarray.tolist), "utf-8")
