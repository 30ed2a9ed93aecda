"""Hours survived from every start of a year, against one linear program for each start."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import Row, cpu_s, timed
from dynamics.arrays import Flags, Floats, Indices
from planner.case.case import Case
from planner.case.schema.case_spec import CaseSpec
from planner.outage.outages import Outages
from planner.outage.survival import survived_h
from planner.problem.problem import Problem
from planner.size_limits import MAX_OUTAGE_H

_CHECKED = 12


class OneStart:
    """The tests' oracle: every unit, bus and line in one LP for SciPy, and nothing merged.

    The series are (loads, hours) and (assets, hours), and wrap at their end.
    """

    def __init__(
        self, case: Case, demand_kw: Floats, available_kw: Floats, upgraded: Flags
    ) -> None:
        self.case, self.demand_kw, self.available_kw = case, demand_kw, available_kw
        self.lines = case.spec.branches
        self.upgraded = upgraded

    def survived_h(self, start: int, level_kwh: Floats, most_h: int = MAX_OUTAGE_H) -> int:
        low, high = 0, most_h
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (
                (middle, high) if self.lasts(start, level_kwh, middle) else (low, middle - 1)
            )
        return low

    def lasts(self, start: int, level_kwh: Floats, hours: int) -> bool:
        specs = [asset.spec for asset in self.case.assets]
        banks = {spec.name for spec in specs if spec.least_level_kwh}
        columns = (start + np.arange(hours)) % self.demand_kw.shape[1]
        return any(self._feasible(columns, level_kwh, bank) for bank in banks or [""])

    def _feasible(self, columns: Indices, level_kwh: Floats, bank: str) -> bool:
        from scipy.optimize import linprog
        from scipy.sparse import dok_array

        bounds: list[tuple[float, float | None]] = []
        entries: dict[tuple[object, int], float] = {}
        totals: dict[object, float] = {}

        def variable(low: float, high: float | None, *terms: tuple[object, float]) -> None:
            entries.update({(row, len(bounds)): value for row, value in terms})
            totals.update({row: 0.0 for row, _ in terms if row not in totals})
            bounds.append((low, high))

        def at(bus: str | None, t: int) -> object:
            return bus if self.lines else "", t

        assets, available_kw = self.case.assets, self.available_kw[:, columns]
        others = [
            a.unit.forms_grid and not a.spec.storage_kwh and a.spec.fuel_kwh != 0 for a in assets
        ]
        needed = ~(available_kw[others] > 0).any(axis=0)
        if (needed & ~(available_kw[[a.spec.name == bank for a in assets]] > 0).any(axis=0)).any():
            return False
        for n, spec in enumerate(asset.spec for asset in assets):
            if not spec.storage_kwh:
                variable(0, spec.fuel_kwh, ((n, "fuel"), -1))
                for t, kw in enumerate(available_kw[n]):
                    variable(0, kw, (at(spec.bus, t), 1), ((n, "fuel"), 1))
                continue
            eta, least = spec.efficiency, 0.02 * spec.storage_kwh * (spec.name == bank)
            if needed[0] and level_kwh[n] < least:
                return False
            variable(level_kwh[n], level_kwh[n], ((n, "level", 0), 1))
            for t, kw in enumerate(available_kw[n]):
                variable(0, kw, (at(spec.bus, t), 1), ((n, "level", t), -1 / eta))
                variable(0, spec.capacity_kw, (at(spec.bus, t), -1), ((n, "level", t), eta))
                onward = [((n, "level", t + 1), 1)] * (t + 1 < len(columns))
                floor = least * needed[t : t + 2].any()
                variable(floor, spec.storage_kwh, ((n, "level", t), -1), *onward)
        for t, column in enumerate(columns):
            for line, upgraded in zip(self.lines, self.upgraded, strict=True):
                kw = line.rating_kva + (line.upgrade_kva or 0) * upgraded
                variable(-kw, kw, (at(line.from_bus, t), -1), (at(line.to_bus, t), 1))
            for load, kw in zip(self.case.spec.loads, self.demand_kw[:, column], strict=True):
                variable(kw * load.is_critical, kw * load.is_critical, (at(load.bus, t), -1))
        numbers = {row: n for n, row in enumerate(totals)}
        matrix = dok_array((len(numbers), len(bounds)))
        for (row, column), value in entries.items():
            matrix[numbers[row], column] = value
        found = linprog(
            np.zeros(len(bounds)), A_eq=matrix, b_eq=np.zeros(len(numbers)), bounds=bounds
        )
        assert found.status in (0, 2), found.message
        return bool(found.status == 0)


def _year(units: list[dict[str, Any]], lines: Sequence[dict[str, Any]] = ()) -> Case:
    """Two loads of about 50 kW each, with seasons and clouds."""
    rng, hour, day = np.random.default_rng(1), np.arange(24), np.arange(365)[:, None]
    season = 1 - 0.3 * np.cos(2 * np.pi * day / 365)
    sun = np.sin(np.pi * (hour - 5.5) / 12).clip(0) * season / 1.3 * rng.uniform(0.2, 1, (365, 1))
    load = (45 + 20 * np.sin(np.pi * (hour - 11) / 12)) * rng.uniform(0.8, 1.25, (365, 24))
    loads = [{"name": x, "profile": "load", "disconnection_cost": 1, "bus": x} for x in "ab"]
    spec = {
        "name": "year",
        "frequency_hz": 50,
        "limits": {"nadir_hz": 1, "rocof_hz_per_s": 2, "qss_hz": 0.5},
        "grid": {"capacity_kw": 300, "import_price": 0.1, "bus": "g"},
        "network": {"voltage_kv": 0.4, "lines": list(lines)},
        "loads": loads,
        "units": [
            unit | {"name": f"unit{n}", "existing": True, "bus": "gab"[n % 3]}
            for n, unit in enumerate(units)
        ],
    }
    return Case(CaseSpec.model_validate(spec), {"load": load, "sun": sun})


def _fleets() -> dict[str, Case]:
    def machine(kw: float, fuel_kwh: float) -> dict[str, Any]:
        return {"control": "diesel", "inertia_s": 2, "capacity_kw": kw, "fuel_kwh": fuel_kwh}

    def battery(kw: float, kwh: float, efficiency: float) -> dict[str, Any]:
        forming = {"control": "vsm", "inertia_s": 10, "damping": 40, "time_constant_s": 0}
        return forming | {
            "capacity_kw": kw,
            "storage_kwh": kwh,
            "round_trip_efficiency": efficiency,
        }

    def pv(kw: float) -> dict[str, Any]:
        return {"capacity_kw": kw, "availability": "sun"}

    three = [battery(100, 200, 0.92), battery(30, 400, 0.7), battery(50, 250, 0.85)]
    large = [battery(200, 800, 0.92), battery(60, 2500, 0.7), battery(100, 1000, 0.85)]
    tanks = [machine(40, 9000), machine(70, 5000), machine(25, 1500)]
    lines = [{"from": "g", "to": x, "r_ohm": 0.01, "x_ohm": 0.01, "rating_kva": 60} for x in "ab"]
    return {
        "PV, a battery and a tank": _year([pv(300), three[0], machine(100, 4000)]),
        "The same with a larger tank": _year([pv(300), three[0], machine(100, 18000)]),
        "PV, three batteries and three tanks": _year([pv(300), *three, *tanks]),
        "The same with no PV and more fuel": _year(
            [*three, *(each | {"fuel_kwh": 1.9 * each["fuel_kwh"]} for each in tanks)]
        ),
        "PV and three batteries that each form the grid": _year([pv(650), *large]),
        "PV, three batteries, three tanks and two weak lines": _year(
            [pv(300), *three, *tanks], lines
        ),
    }


def _wandering_levels(year: Problem, rng: np.random.Generator) -> Floats:
    """Each battery charges or discharges at random, within its power and above a tenth."""
    steps_kwh = year.per_asset("capacity_kw") * rng.uniform(-1, 1, year.available_kw.shape)
    size_kwh = year.per_asset("storage_kwh")[:, 0]
    levels_kwh = [size_kwh]
    for step_kwh in steps_kwh.T[1:]:
        levels_kwh.append((levels_kwh[-1] + step_kwh).clip(0.1 * size_kwh, size_kwh))
    return np.transpose(levels_kwh)


def year_of_starts() -> Iterator[Row]:
    """8,760 starts from random levels, in processor time on one core. SciPy checks 12 of them."""
    for name, case in _fleets().items():
        year, rng = Problem.of_year(case), np.random.default_rng(1)
        level_kwh = _wandering_levels(year, rng)
        outages = Outages.of_case(case).from_every_hour(MAX_OUTAGE_H)
        upgraded = np.zeros(len(year.upgrade_cost), dtype=bool)
        find = partial(survived_h, outages, level_kwh, year.existing, upgraded)
        find(24)  # loads the compiled code
        found, seconds = timed(partial(find, MAX_OUTAGE_H), clock=cpu_s)
        oracle = OneStart(case, year.demand_kw, year.available_kw, upgraded)
        agree = sum(
            (not found[n] or oracle.lasts(n, level_kwh[:, n], found[n]))
            and (found[n] == MAX_OUTAGE_H or not oracle.lasts(n, level_kwh[:, n], found[n] + 1))
            for n in rng.choice(len(found), _CHECKED, replace=False).tolist()
        )
        yield {
            "Fleet": name,
            "Mean, h": f"{found.mean():.0f}",
            "Seconds": f"{seconds:.2f}",
            "Equal to the LP": f"{agree} of {_CHECKED}",
        }
