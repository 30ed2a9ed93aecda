"""The loads of a schedule from another tool, which the `phasor` model needs at each bus."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.case.case import Case
from planner.case.schema.load_spec import LoadSpec
from planner.errors import listing
from planner.plan.decisions import DECIMALS
from validation.schedules.schedule import Schedule


def with_loads(
    schedule: Schedule, given_kw: Mapping[str, Floats], case_hours: Indices | None
) -> Schedule:
    """Each load as given, or else from its profile, or else as its share of the supply.

    `case_hours` is each row's hour of the case's series, if that is known. The loads stay unknown
    if the case has none, or no peaks to share by.
    """
    case, loads, notes = schedule.case, schedule.case.spec.loads, []
    if not loads:
        return schedule
    known_kw, profiled = dict(given_kw), []
    for load in loads if case_hours is not None else ():
        if load.name not in known_kw and (series_kw := profile_kw(case, load)) is not None:
            known_kw[load.name] = series_kw.ravel()[case_hours]
            profiled.append(load.name)
    if profiled:
        notes.append(f"A load with no column was taken from its profile: {listing(profiled, 20)}.")
    if rest := [load for load in loads if load.name not in known_kw]:
        peaks_kw = np.array([_peak_kw(case, load) for load in rest] if rest[1:] else [1.0])
        if not peaks_kw.sum() > 0:
            return schedule
        supply_kw = schedule.grid_kw + schedule.output_kw.sum(axis=1)
        left_kw = (supply_kw - sum(known_kw.values())).clip(min=0)
        for load, peak_kw in zip(rest, peaks_kw, strict=True):
            known_kw[load.name] = left_kw * peak_kw / peaks_kw.sum()
        notes.append(
            "A load with no column, and no profile for these hours, took its share of the supply"
            f" by its peak: {listing([load.name for load in rest], 20)}."
        )
    return replace(
        schedule,
        load_kw=np.column_stack([known_kw[load.name] for load in loads]).round(DECIMALS),
        loads_shared=bool(rest),
        assumptions=(*schedule.assumptions, *notes),
    )


def with_restart_loads(
    schedule: Schedule, given_kw: Mapping[str, Floats], case_hours: Indices | None
) -> Schedule:
    """A flexible load comes back from a blackout unshifted, if its profile says what that is."""
    case, unshifted_kw = schedule.case, dict(given_kw)
    for load in case.spec.loads if case_hours is not None else ():
        if load.flexible_share and load.profile in case.series:
            unshifted_kw.pop(load.name, None)
    found = with_loads(schedule, unshifted_kw, case_hours)
    return replace(schedule, restart_load_kw=found.load_kw, loads_shared=found.loads_shared)


def profile_kw(case: Case, load: LoadSpec) -> Floats | None:
    """As (days, 24); None if its series could not be read."""
    return case.series[load.profile] * case.scale_of(load) if load.profile in case.series else None


def _peak_kw(case: Case, load: LoadSpec) -> float:
    if load.peak_kw is not None:
        return load.peak_kw
    return float(case.series[load.profile].max()) if load.profile in case.series else np.nan
