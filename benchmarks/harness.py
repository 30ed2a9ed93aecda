"""The batch simulations against python-control, one model at a time."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from loky import cpu_count

from benchmarks.planning import lossless_case
from benchmarks.timing import Row, alone, timed
from dynamics import FullModel
from dynamics.reference.clipped_system import ClippedSystem, reference_metrics
from planner.jobs.checkpoints import Checkpoints
from validation import StudySettings, Workers, run_study
from validation.schedules.schedule import Schedule
from validation.study.blocks import write_samples
from validation.study.sampling import to_points, uniforms
from validation.study.statistics import metrics_of
from validation.verify.every_hour import verify_schedule
from validation.verify.judging import judge
from validation.verify.unit_rules import short_of_room

_LOOPED = 300


def _ratio(what: str, count: int, seconds: float, loop_s: float, difference: float) -> Row:
    return {
        "Run": what,
        "Each, ms": f"{1e3 * seconds / count:.3f}",
        "Loop, ms": f"{1e3 * loop_s / _LOOPED:.1f}",
        "Ratio": f"{loop_s / _LOOPED / (seconds / count):.0f}",
        "Greatest difference": f"{difference:.0e}",
    }


def study_against_python_control() -> Iterator[Row]:
    """100,000 different fleets. The loop is timed on 300 of them."""
    settings = StudySettings(samples=100_000, seed=1)
    points = to_points(settings, uniforms(settings, 0)[:_LOOPED])

    def one(row: int) -> np.ndarray:
        model = FullModel(points.fleets.units(row), points.frequency_hz[row])
        return model.metrics(points.lost_kw[row]).as_array()

    one(0)  # loads python-control
    expected, loop_s = timed(lambda: np.array([one(row) for row in range(_LOOPED)]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sample = partial(write_samples, settings, Checkpoints(folder), folder / "samples.csv")
        _, sampling_s = timed(partial(sample, Workers(1), None))
        sampled = pd.read_csv(folder / "samples.csv")
        bare, bare_s = timed(partial(run_study, replace(settings, search=False)))
        whole, whole_s = timed(partial(run_study, settings, out=folder / "study"))
    for what, samples, seconds in (
        ("drawing, three models and the CSV, on one core", sampled, sampling_s),
        ("with statistics and the reference check, on all cores", bare.samples, bare_s),
        ("with the search and the report too", whole.samples, whole_s),
    ):
        difference = np.abs(metrics_of(samples, "simulated")[:_LOOPED] / expected - 1).max()
        yield _ratio(what, settings.samples, seconds, loop_s, difference)


def clipped_hours(count: int) -> Schedule:
    """Hours of cigre18 that all differ, in each of which the droop converter meets its limit."""
    case, rng = lossless_case("cigre18"), np.random.default_rng(1)
    assets = tuple(asset for asset in case.assets if asset.supports)
    available_kw = np.tile([asset.spec.capacity_kw for asset in assets], (count, 1))
    lost_kw = rng.uniform(20, 90, count)
    headroom_kw = lost_kw[:, None] * rng.uniform(0.45, 1, available_kw.shape)
    headroom_kw[:, [asset.spec.control == "droop" for asset in assets]] *= 0.2
    return Schedule(
        case,
        assets,
        np.arange(count) // 24 + 1,
        np.arange(count) % 24,
        lost_kw,
        available_kw - headroom_kw,
        available_kw,
        np.ones(available_kw.shape, dtype=bool),
        np.full(available_kw.shape, np.nan),
    )


def year_against_lsoda() -> Iterator[Row]:
    """8,760 different clipped hours, on one core. The loop is timed on 300 of them."""
    year = clipped_hours(8760)

    def one(row: int) -> np.ndarray:
        rooms_kw = year.headroom_kw[row].tolist(), year.footroom_kw[row].tolist()
        system = ClippedSystem(year.fleets.units(row), year.grid_kw[row], *rooms_kw)
        metrics = reference_metrics(system, 50, year.case.limits.rocof_window_s)
        return metrics.as_array() if metrics else np.full(3, np.nan)

    one(0)
    expected, loop_s = timed(lambda: np.array([one(row) for row in range(_LOOPED)]))
    judged, seconds = timed(partial(judge, year, False), repeats=3)
    clipped = short_of_room(year, judged.response).any(axis=(0, 2))
    difference = np.abs(judged.metrics[:_LOOPED] / expected - 1).max()
    yield _ratio(f"{clipped.sum():,} clipped hours", len(year), seconds, loop_s, difference)


def _study(samples: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run_study(StudySettings(samples=samples, seed=1), out=folder)


def _hours(count: int) -> None:
    verify_schedule(clipped_hours(count))


def ten_times_the_work() -> Iterator[Row]:
    """Each in a fresh process. Memory is the sum of its peak and each worker's."""
    for noun, work, count in (("samples", _study, 100_000), ("hours", _hours, 8760)):
        _, small_s, _, _ = alone(work, count)
        _, large_s, own_gb, worker_gb = alone(work, 10 * count)
        workers = cpu_count() * (work is _study)
        yield {
            "Work": f"{count:,} and {10 * count:,} {noun}",
            "Seconds": f"{small_s:.1f} and {large_s:.1f}",
            "Ratio": f"{large_s / small_s:.1f}",
            "GB of the larger": f"{own_gb:.2f} + {workers} × {worker_gb:.2f}"
            if workers
            else f"{own_gb:.2f}",
        }
