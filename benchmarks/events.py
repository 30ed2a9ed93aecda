"""What motors and events cost, and how nearly they agree with ANDES. Times are processor times."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.network import greatest_differences
from benchmarks.simulation import simulation_times
from benchmarks.simulation_times import least_s
from benchmarks.sites import RELEASE, ROOT, command_s, extract_release
from benchmarks.timing import Row, alone, cpu_s, timed
from benchmarks.works import trials, works
from dynamics.events.kinds import islanding
from dynamics.simulation import simulate
from planner import load_case
from validation import Workers, run_case, save_results, verify_dispatch
from validation.crosscheck.andes_run import simulate_andes
from validation.crosscheck.andes_verdict import disagreement, measure

BEFORE_MOTORS = "f2f3a89"
_HOURS, _ROUNDS, _WORKERS = 24, 2, 2
#: The year's plan is kept here. Delete the folder to plan it again.
_PLAN_FOLDER = ROOT / "build/benchmarks/campus-feeder"
_MOTORS = {"loads.labs.motor_share": 0.4, "loads.library.motor_share": 0.3}
#: These come on top of the clean islanding.
_EVENTS = [
    {"kind": "islanding", "name": "sag", "sag_pu": 0.6, "open_delay_s": 0.1},
    {"kind": "unit-loss"},
    {"kind": "load-step", "bus": "labs", "kw": 80},
    {"kind": "motor-start", "bus": "labs", "kw": 50},
]


def _row(what: str, cost: str, against: str = "", ratio: str = "") -> Row:
    return {"What": what, "Time": cost, "Against": against, "Ratio": ratio}


def _each_s(island: object, point: object, event: object, count: int = 1) -> float:
    points = point.take([0] * count)
    seconds, metrics = least_s(lambda: simulate(island, points, event).metrics)
    assert np.isfinite(metrics).all(), "an event that does not settle would look fast"
    return seconds / count


def against_andes() -> Iterator[Row]:
    chosen = {name: trials()[name] for name in ("clean islanding", "sag", "start")}
    for name, (island, point, event) in chosen.items():
        run = partial(simulate_andes, island, point.take(0), event)
        andes_s = min(timed(run, clock=cpu_s)[1] for _ in range(2))  # the first generates code
        for count, how in ((1, "alone"), (_HOURS, f"as one of {_HOURS}")):
            seconds = _each_s(island, point, event, count)
            times = f"{1e3 * seconds:.2f} ms", f"{1e3 * andes_s:,.0f} ms in ANDES"
            yield _row(f"With a motor, {name}, {how}", *times, f"1 / {andes_s / seconds:,.0f}")


def ten_times_the_motors() -> Iterator[Row]:
    for fewer in (3, 10):
        few_s, many_s = (
            _each_s(island, point, islanding(island, 0.6, 0, 0.1), _HOURS)
            for island, point in (works(count=count) for count in (fewer, 10 * fewer))
        )
        times = f"{1e3 * many_s:.1f} ms", f"{1e3 * few_s:.2f} ms with {fewer}"
        yield _row(f"A sag with {10 * fewer} motors", *times, f"{many_s / few_s:.1f}")


def _verify_year() -> tuple[int, int, float]:
    """The hours, how many pass, and the seconds to wait for that before the report is drawn."""
    began_s, case = time.perf_counter(), load_case("campus-feeder", _MOTORS | {"events": _EVENTS})
    found = verify_dispatch(case, _PLAN_FOLDER / "dispatch.csv", workers=Workers(_WORKERS))
    verdict_s = time.perf_counter() - began_s
    with tempfile.TemporaryDirectory() as folder:
        save_results(found, folder)
    return found.hours, found.secure_hours, verdict_s


def plan_year() -> None:
    if not (_PLAN_FOLDER / "dispatch.csv").exists():
        planned = run_case(load_case("campus-feeder", _MOTORS), gap=0.01, baselines=False)
        save_results(planned, _PLAN_FOLDER)


def year_of_events() -> Iterator[Row]:
    plan_year()
    answer, used_s = timed(partial(alone, _verify_year), clock=cpu_s)
    (hours, passing, verdict_s), wait_s, own_gb, worker_gb = answer
    yield _row(
        f"{hours:,} hours of campus-feeder with {len(_EVENTS)} events, of which {passing:,} pass",
        f"{used_s:.0f} s, and a wait of {verdict_s:.0f} s, or {wait_s:.0f} s with the report",
        f"{own_gb:.2f} GB, and {worker_gb:.2f} GB for each of {_WORKERS} workers",
    )


def _plain_times_s(code: Path, scratch: Path) -> dict[str, float]:
    times_s = {run: seconds for run, (seconds, _) in simulation_times(code, scratch).items()}
    run_s = command_s(code, scratch, "run", "cigre18", "--out", f"of-{code.name}")
    return times_s | {"`islandproof run cigre18`": run_s}


def without_motors() -> Iterator[Row]:
    """The versions take turns, and each has the least of its times."""
    with tempfile.TemporaryDirectory() as name:
        scratch, commits = Path(name), (BEFORE_MOTORS, RELEASE)
        versions = [ROOT, *(extract_release(scratch, commit) for commit in commits)]
        rounds = [[_plain_times_s(code, scratch) for code in versions] for _ in range(_ROUNDS)]
    found = [
        {run: min(times_s[run] for times_s in each) for run in each[0]}
        for each in zip(*rounds, strict=True)
    ]
    for run, seconds in found[0].items():
        before_s = [each[run] for each in found[1:]]
        against = (f"{1e3 * s:,.1f} ms at {at}" for s, at in zip(before_s, commits, strict=True))
        ratios = " and ".join(f"{seconds / each:.2f}" for each in before_s)
        yield _row(run, f"{1e3 * seconds:,.1f} ms", " and ".join(against), ratios)


def cost_of_events() -> Iterator[Row]:
    """Events against ANDES, as motors are added and through a year, and a case with none."""
    for part in (against_andes, ten_times_the_motors, year_of_events, without_motors):
        yield from part()


def motors_in_andes() -> Iterator[Row]:
    """The greatest differences from ANDES in each kind of event, on a works with motors."""
    for name, (island, point, event) in trials().items():
        run = simulate_andes(island, point.take(0), event)
        andes = measure(island, point.take(0), run, 0.1)
        # At a switching, ANDES has the instant before and we have the instant after.
        apart = np.abs(run.time_s[:, None] - run.switchings_s).min(axis=1) > 1e-6
        ours = simulate(island, point, event, time_s=run.time_s[apart])
        speed = np.nanmax(np.abs(ours.motor_speed - andes.motor_speed[..., apart]))
        differences = greatest_differences([disagreement(andes, ours)])
        yield {"Event": name} | differences | {"Speed": f"{speed:.0e}"}
