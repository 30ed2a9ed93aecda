"""The `phasor` model against ANDES, and what the network costs. Times are processor times."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.random_islands import random_island, random_kinds
from benchmarks.timing import Row, cpu_s, timed
from dynamics.events.verdict import failures
from dynamics.metrics import METRIC_LABELS
from dynamics.response import Ending
from dynamics.simulation import simulate
from planner import load_case, plan_case
from validation.crosscheck.andes_run import simulate_andes
from validation.crosscheck.andes_verdict import disagreement, measure, why_it_fails
from validation.schedules.schedule import Schedule

_FEEDERS = 40


def greatest_differences(differences: list[tuple[np.ndarray, float]]) -> Row:
    shares, apart_pu = (np.max(each, axis=0) for each in zip(*differences, strict=True))
    metrics = zip(METRIC_LABELS, shares, strict=True)
    return {name: f"{share:.3%}" for name, share in metrics} | {"Voltage, p.u.": f"{apart_pu:.0e}"}


def plan_in_andes() -> Iterator[Row]:
    """Every hour of the default plan of cigre18 in both engines, and their greatest differences."""
    schedule = Schedule.of(plan_case(load_case("cigre18")))
    island, points, hours = schedule.island, schedule.operating_points, len(schedule)
    limits = schedule.case.limits, schedule.case.voltage_limits
    window_s = schedule.case.limits.rocof_window_s
    simulate_andes(island, points.take(0))  # generates its code
    ours, ours_s = timed(partial(simulate, island, points, rocof_window_s=window_s), 5, cpu_s)
    andes_s, passing, strictly, differences = 0.0, 0, 0, []
    for row in range(hours):
        point = points.take(row)
        run, seconds = timed(partial(simulate_andes, island, point), clock=cpu_s)
        andes_s += seconds
        passing += not why_it_fails(island, point, run, *limits, allow_disagreement=True)
        strictly += not why_it_fails(island, point, run, *limits, allow_disagreement=False)
        andes = measure(island, point, run, window_s)
        differences.append(disagreement(andes, ours.take([row]), schedule.case.limits))
    yield {
        "Hours": hours,
        "Pass phasor": failures(island, ours, schedule.limits).count(""),
        "Pass ANDES": passing,
        "With no allowance": strictly,
        "phasor, ms": f"{1e3 * ours_s / hours:.2f}",
        "ANDES, ms": f"{1e3 * andes_s / hours:.0f}",
        "Ratio": f"{andes_s / ours_s:.0f}",
    } | greatest_differences(differences)


def _command(*words: str) -> None:
    start = [sys.executable, "-c", "from validation.cli.main import main; main()"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*start, *words, "--out", folder], check=True, capture_output=True)


def run_against_lossless() -> Iterator[Row]:
    """The whole command `islandproof run cigre18`, once compiled; the median of three."""
    run = partial(_command, "run", "cigre18")
    run()
    _, network_s = timed(run, 3, cpu_s)
    _, lossless_s = timed(partial(run, "--set", "network.lossless=true"), 3, cpu_s)
    yield {
        "With the network, s": f"{network_s:.1f}",
        "Lossless, s": f"{lossless_s:.1f}",
        "Ratio": f"{network_s / lossless_s:.1f}",
    }


def ten_times_the_buses() -> Iterator[Row]:
    """100 events of two machines and two converters, with a load at every bus."""
    before_s = None
    for buses in (20, 200, 2000):
        island, point = random_island(1, ["machine", "machine", "forming", "droop"], buses)
        points = point.take([0] * 100)
        points = replace(points, load_kva=points.load_kva * np.linspace(0.9, 1.1, 100)[:, None])
        found, seconds = timed(partial(simulate, island, points), 3, cpu_s)
        yield {
            "Buses": buses,
            "Settled": int((found.ending == Ending.SETTLED).sum()),
            "Each, ms": f"{1e3 * seconds / len(points):.2f}",
            "Ratio to the row above": f"{seconds / before_s:.1f}" if before_s else "",
        }
        before_s = seconds


def random_feeders_in_andes() -> Iterator[Row]:
    """The greatest differences from ANDES on random radial feeders of 3 to 15 buses."""
    for following, units in enumerate(("Machines and forming converters", "With others too")):
        differences = []
        for seed in range(following * _FEEDERS, (following + 1) * _FEEDERS):
            island, points = random_island(seed, random_kinds(seed, bool(following)))
            point, window_s = points.take(0), (0.1, 0.5, 0.0)[seed % 3]
            andes = measure(island, point, simulate_andes(island, point), window_s)
            differences.append(
                disagreement(andes, simulate(island, points, rocof_window_s=window_s))
            )
        yield {"Units": units, "Feeders": _FEEDERS} | greatest_differences(differences)
