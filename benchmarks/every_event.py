"""Plans that secure several events and a margin: against the flat model, and what they take."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.flat import FlatModel
from benchmarks.timing import Row, cpu_s, timed
from planner import Case, load_case, plan_case
from planner.methods.remedies import changed
from tests.making import random_case
from validation import run_case

LOSS, STEP = {"kind": "unit-loss"}, {"kind": "load-step", "kw": 40}
DROP = {"name": "drop", "kind": "load-step", "kw": -25}
WIDE = {"nadir_hz": 3, "rocof_hz_per_s": 20, "qss_hz": 2}
#: A seed, whether the site has a grid, and further keys of its case.
DRAWS: list[tuple[int, bool, dict[str, Any]]] = [
    (0, True, {"uncertainty": {"load": 0.15}}),
    (2, True, {"uncertainty": {"load": 0.1, "inertia_s": 0.2}}),
    (4, False, {"events": [STEP], "uncertainty": {"inertia_s": 0.3}}),
    (0, False, {"events": [LOSS]}),
    (1, False, {"events": [STEP, DROP]}),
    (2, False, {"events": [STEP], "uncertainty": {"load": 0.1}}),
    (3, False, {"events": [LOSS | {"units": ["pv", "engine"]}], "uncertainty": {"load": 0.1}}),
]


def with_keys(case: Case, **keys: Any) -> Case:
    for key, value in keys.items():
        case = changed(case, key, value)
    return case


def random_island(folder: Path, seed: int) -> Case:
    """The random one-bus case with no grid, and limits that its fleet can meet."""
    case = with_keys(random_case(folder, 2 * seed), limits=WIDE | {"qss_hz": 1 + seed / 5})
    units = [unit.model_copy(update={"ramp_kw_per_h": None}) for unit in case.spec.units]
    loads = [load.model_copy(update={"peak_kw": 60}) for load in case.spec.loads]
    spec = case.spec.model_copy(update={"grid": None, "units": units, "loads": loads})
    return replace(case, spec=spec)


def drawn_case(folder: Path, seed: int, has_grid: bool, keys: dict[str, Any]) -> Case:
    return with_keys((random_case if has_grid else random_island)(folder, seed), **keys)


def events_against_flat() -> list[Row]:
    """Random days with events and uncertainty, in `certified` and in one flat MILP."""
    rows: list[Row] = []
    for draw in DRAWS:
        with tempfile.TemporaryDirectory() as folder:
            plan = plan_case(drawn_case(Path(folder), *draw))
        flat = FlatModel(plan.problem, "certified").solve(1e-4)
        costs = {"Certified": f"{plan.costs.total:,.0f}", "Flat": f"{flat:,.0f}"}
        rows.append({"Case": draw, **costs, "Difference": f"{plan.costs.total / flat - 1:.1e}"})
    return rows


def three_events() -> list[Row]:
    """A whole year of `campus` at a gap of 1 %, with further events and a margin, and without."""
    plain, rows, first_s = load_case("campus"), list[Row](), 0.0
    further = {"events": [LOSS, STEP], "uncertainty": {"load": 0.1, "inertia_s": 0.2}}
    plan_case(load_case("cigre18"), gap=0.5)  # so that nothing is compiled in the timing
    for name, case in (
        ("One clean islanding", plain),
        ("Three events", with_keys(plain, **further)),
    ):
        found, seconds = timed(lambda case=case: run_case(case, gap=0.01), clock=cpu_s)
        first_s = first_s or seconds
        times = {"Processor s": f"{seconds:.1f}", "Ratio": f"{seconds / first_s:.1f}"}
        rows.append({"Case": name, "Secure hours": found.secure_hours, **times})
    return rows
