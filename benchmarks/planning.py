"""The planner against the flat model, and on large feeders."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.flat import FlatModel
from benchmarks.large_case import large_case
from benchmarks.timing import Row, alone, timed
from planner import Case, load_case, plan_case
from planner.methods.paper.dual_cuts import Cuts, find_cuts
from planner.methods.paper.master import metrics_per_kw
from planner.problem.problem import Problem


def lossless_case(name: str) -> Case:
    """The flat model and the `limited` verdict know no losses."""
    return load_case(name, ["network.lossless=true"])


def _against(case: Case, method: str, flat_total: float, flat_s: float) -> Row:
    plan, seconds = timed(partial(plan_case, case, method), repeats=5)
    return {
        "Case": case.name,
        "Method": method,
        "Flat, s": f"{flat_s:.1f}",
        "Islandproof, s": f"{seconds:.2f}",
        "Ratio": f"{flat_s / seconds:.0f}",
        "Costs differ by": f"{abs(plan.costs.total / flat_total - 1):.0e}",
    }


def _flat(case: Case, method: str) -> float:
    return FlatModel(Problem.of(case), method).solve()


def against_flat() -> Iterator[Row]:
    """Building and solving to a gap of 1e-4, both on HiGHS."""
    for case in map(lossless_case, ("cigre18", "mv30")):
        for method in ("base", "exact", "certified"):
            yield _against(case, method, *timed(partial(_flat, case, method)))


def _rebuilding(case: Case, on_sums: bool) -> float:
    problem, all_cuts = Problem.of(case), list[Cuts]()
    while True:
        master = FlatModel(problem, "base")
        for hour, (a, b, c) in (cut for cuts in all_cuts for cut in cuts.items()):
            of_fleet = sum(k * built for k, built in zip(b.tolist(), master.build, strict=True))
            master.add(a * master.exchange[hour] + of_fleet <= c)
        total = master.solve()
        metrics = np.abs(master.exchange_kw)[:, None] * metrics_per_kw(case, master.built)
        hours = np.flatnonzero(~case.limits.met_by(metrics).all(axis=1)).tolist()
        if not hours:
            return total
        insecure = {hour: float(master.exchange_kw[hour]) for hour in hours}
        all_cuts.append(find_cuts(case, master.built, insecure, on_sums=on_sums))


def against_rebuilding() -> Iterator[Row]:
    """The same cuts, with a flat master that is built anew in each iteration."""
    case = lossless_case("cigre18")
    for method in ("a1", "a2"):
        yield _against(case, method, *timed(partial(_rebuilding, case, method == "a1")))


def _plan_large(buses: int, days: int, candidates: int, seed: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        case = large_case(Path(folder), buses, days, candidates, seed)
    plan = plan_case(case, gap=0.01, time_limit_s=600)
    return plan.gap, plan.seconds


def _large(buses: int, days: int, candidates: int, seed: int = 1) -> Row:
    (gap, seconds), _, memory_gb, _ = alone(_plan_large, buses, days, candidates, seed)
    sizes = {"Buses": buses, "Days": days, "Candidates": candidates, "Seed": seed}
    return sizes | {"Seconds": f"{seconds:.0f}", "Gap": f"{gap:.2%}", "GB": f"{memory_gb:.2f}"}


def large_feeders() -> Iterator[Row]:
    """`certified` to a proven gap of 1 %, on synthetic feeders."""
    return (_large(100, 12, 12, seed) for seed in range(1, 7))


def growth() -> Iterator[Row]:
    """The same, changing one size at a time from 100 buses, 6 days and 9 candidates."""
    yield from (_large(buses, 6, 9) for buses in (25, 100, 400))
    yield from (_large(100, days, 9) for days in (3, 12, 24))
    yield from (_large(100, 6, candidates) for candidates in (7, 12, 14))
