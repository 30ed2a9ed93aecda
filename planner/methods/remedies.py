"""Find by trial which single key of a case would give its failing days a plan."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynamics.metrics import METRICS
from planner.case.case import Case
from planner.case.checks import check_structure
from planner.case.messages import validate
from planner.case.source import Source
from planner.errors import IslandproofError, listing
from planner.problem.problem import Problem
from planner.progress import Watch

_TIME_LIMIT_S, _MOST_DAYS, _MOST_REMEDIES = 12.0, 3, 5
_WIDER = (1.1, 1.25, 1.5, 2, 4)


def sentences(
    problem: Problem,
    days: Sequence[int],
    has_plan: Callable[[Problem, Watch], bool],
    watch: Watch,
) -> list[str]:
    """Each change is tried on the worst of the `days`, with every candidate built."""
    failing, watch = problem.on_days(days[:_MOST_DAYS]), watch.share(1, _TIME_LIMIT_S)

    def mends(key: str, value: float) -> bool:
        with suppress(IslandproofError):
            case = changed(problem.case, key, value)
            every = np.ones(len(case.assets), dtype=bool)
            return has_plan(replace(failing, case=case, fleet=every), watch.share(0.4).silent())
        return False

    found: dict[str, float] = {}
    for key, values in _trials(problem.case) if days else ():
        if watch.is_over or len(found) == _MOST_REMEDIES:
            break
        watch.say(f"Trying whether {key} would mend it")
        if key not in found and values and mends(key, values[-1]):
            found[key] = next((value for value in values[:-1] if mends(key, value)), values[-1])
    if not found:
        return []
    when = listing(failing.when(24 * n).removesuffix(" hour 0") for n in range(len(failing.days)))
    return [
        f"Any one of these gives {when} a plan. Change the case, or try it with:",
        *(f"  --set {key}={value:g}" for key, value in found.items()),
    ]


def changed(case: Case, key: str, value: object) -> Case:
    """The case as `--set key=value` would make it."""
    tables = copy.deepcopy(case.spec.model_dump(by_alias=True, exclude_defaults=True))
    source = Source(Path(case.source), "", tables)
    source.override(key, value)
    spec = validate(source)
    check_structure(spec, source)
    return replace(case, spec=spec)


def _trials(case: Case) -> Iterator[tuple[str, list[float]]]:
    """Keys with their values, mildest first. A setting costs nothing, so those come first."""
    limits, units = case.spec.limits, case.spec.units

    def scaled(value: float, factors: Sequence[float]) -> list[float]:
        return [float(f"{value * factor:.3g}") for factor in factors]

    for name, share in case.spec.uncertainty.items():
        yield f"uncertainty.{name}", scaled(share, (0.75, 0.5, 0.25, 0)) * bool(share)
    # Too steep a droop takes the whole loss on one battery, and too soft a one lets frequency go.
    for unit in sorted(units, key=lambda unit: unit.is_machine):
        if unit.droop and not unit.standby and (unit.storage_kwh or unit.is_machine):
            for factors in ((0.75, 0.5), (0.25,), (1.5, 2), (3, 5)):
                yield f"units.{unit.name}.droop", scaled(unit.droop, factors)
    yield "limits.rocof_window_s", [s for s in (0.2, 0.5, 1) if s > limits.rocof_window_s]
    for key in (*METRICS, *("voltage_dip_pu", "voltage_rise_pu") * case.needs_phasor):
        yield f"limits.{key}", scaled(getattr(limits, key), _WIDER)
    for key in (
        (*METRICS, *("voltage_dip_pu",) * case.needs_phasor) if case.spec.interruption else ()
    ):
        own = case.spec.interruption and case.spec.interruption.limits.over(limits)
        yield f"interruption.limits.{key}", scaled(getattr(own, key), _WIDER)
    for unit in units:
        if not unit.existing:
            counts = {unit.max_count + 1, 2 * unit.max_count, 2 * unit.max_count + 2}
            yield f"units.{unit.name}.max_count", sorted(counts)
    if case.has_grid:
        yield "grid.capacity_kw", scaled(case.grid.capacity_kw, _WIDER)
