"""How many copies of a unit a component stands for, and the size at which they are verified.

A size that the case only rounds is verified as the tool has it, since its schedule fits no other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planner.case.case import Case
from planner.case.schema.unit_spec import UnitSpec
from planner.errors import InputError, listing
from validation.schedules.other_tools.result import Component, ToolResult

#: Sizes that differ by less than this share are one to the audit and the simulation too.
_TRACE = 5e-6
#: REopt gives a size to two decimals, and its series to three.
_LAST_DECIMAL_KW = 0.006


@dataclass(frozen=True)
class Fit:
    """A unit's copies, and the size of each. There are none if the tool did not build it."""

    spec: UnitSpec
    count: int
    capacity_kw: float
    storage_kwh: float | None
    overload: float = math.inf


def rounding(size: float) -> float:
    """What rounding may change: 0.5 %, or half a kW or kWh as long as that is within 2.5 %."""
    return max(0.005 * size, min(0.5, 0.025 * size), 0.005)


def _same(theirs: float, ours: float) -> bool:
    return abs(theirs - ours) <= rounding(ours)


def fit_to_unit(result: ToolResult, component: Component, spec: UnitSpec, most: int) -> Fit:
    """`most` copies are still free."""
    storage, bottleneck = component.storage, component.bottleneck
    size_kwh = storage.size_kwh if storage else None
    unbuilt = component.sizes_kw and _same(component.sizes_kw[0], 0)
    if component.idle and not spec.existing and (unbuilt or size_kwh == 0):
        return Fit(spec, 0, spec.capacity_kw, spec.storage_kwh)
    peak_kw, sizes_kw = float(np.abs(component.output_kw).max()), component.sizes_kw
    if bottleneck and sizes_kw:
        sizes_kw += tuple(kw for kw in bottleneck.sizes_kw if peak_kw <= kw + rounding(kw))
    count = _count_copies(result, component, sizes_kw, spec, most)
    total_kw = count * spec.capacity_kw
    size_kw = min(sizes_kw, key=lambda kw: abs(kw - total_kw), default=total_kw)
    if not sizes_kw and peak_kw > total_kw + rounding(total_kw):
        raise InputError(
            f"{result.path}: '{component.name}' gives or takes up to {peak_kw:.6g} kW, but the"
            f" case's {spec.name} is {total_kw:g} kW{' in all' * (count > 1)}. Correct its"
            " capacity_kw."
        )
    if size_kw not in component.sizes_kw or peak_kw <= size_kw + _LAST_DECIMAL_KW:
        size_kw = max(size_kw, peak_kw)

    def of_each(theirs: float, ours: float, unit: str) -> float:
        if math.isclose(theirs, count * ours, rel_tol=_TRACE):
            return ours
        result.notes.append(
            f"{spec.name} was verified at {result.tool}'s {theirs / count:.6g} {unit}, which the"
            f" case rounds to {ours:g}"
        )
        return theirs / count

    storage_kwh, overload = spec.storage_kwh, component.overload
    if overload < spec.overload_factor:
        result.notes.append(f"the branches behind {spec.name} pass an overload of {overload:.3g}")
    if size_kwh and storage_kwh:
        storage_kwh = of_each(size_kwh, storage_kwh, "kWh")
    if bottleneck and spec.control != "none":
        # Droop and inertia are shares of the rating, so a cap on the power is not enough.
        passed_kw = max(bottleneck.sizes_kw[0], peak_kw, 1e-3 * count)
        if passed_kw < size_kw - rounding(size_kw):
            result.clauses.append(
                f"{spec.name} counts as {passed_kw:.4g} kW and not {total_kw:g}, as it is behind"
                f" {bottleneck.name}"
            )
            return Fit(spec, count, passed_kw / count, storage_kwh, overload)
    return Fit(spec, count, of_each(size_kw, spec.capacity_kw, "kW"), storage_kwh, overload)


def _count_copies(
    result: ToolResult, component: Component, sizes_kw: Sequence[float], spec: UnitSpec, most: int
) -> int:
    where, storage = f"{result.path}: '{component.name}'", component.storage
    if (storage is None) != (spec.storage_kwh is None):
        theirs, ours = ("stores", "has no") if storage else ("stores no", "has")
        raise InputError(
            f"{where} {theirs} energy, but the case's {spec.name} {ours} storage_kwh. "
            "Correct the unit, or match another with --map NAME=THEIRS."
        )
    stated = [(sizes_kw, spec.capacity_kw, "capacity_kw", "kW")] * bool(sizes_kw)
    if storage and storage.size_kwh is not None and spec.storage_kwh:
        stated.append(((storage.size_kwh,), spec.storage_kwh, "storage_kwh", "kWh"))
    if not stated:
        return _fewest_copies(result, component, spec, most)
    counts = list(range(1, most + 1))
    for sizes, ours_size, key, unit in stated:
        possible = counts
        counts = [n for n in possible if any(_same(size, n * ours_size) for size in sizes)]
        if counts:
            continue
        number = f"{possible[0]}" if len(possible) == 1 else f"1 to {most} whole"
        copies = f"{number} copies of " if possible != [1] else ""
        behind, bottleneck = "", component.bottleneck
        if storage and component.aliases and unit == "kW":
            behind = f" through {listing([f'{x!r}' for x in component.aliases])}"
        if bottleneck and unit == "kW":
            behind = f" behind {bottleneck.name}, which passes {bottleneck.sizes_kw[0]:.6g} kW"
        remedy = (
            f"Correct its {key}{' or max_count' if spec.max_count > 1 else ''}, or fix the size in"
            f" {result.tool} and run it again."
        )
        if result.tool == "PyPSA" and any(_same(sizes[0] / 1000, n * ours_size) for n in possible):
            remedy = "If the network is in kW and not in MW, give its buses unit = 'kW'."
        raise InputError(
            f"{where} is {sizes[0]:.6g} {unit}{behind}, but the case's {spec.name} is {copies}"
            f"{ours_size:g} {unit}. {remedy}"
        )
    sizes, ours_size = stated[0][:2]
    return min(counts, key=lambda n: min(abs(size - n * ours_size) for size in sizes))


def _fewest_copies(result: ToolResult, component: Component, spec: UnitSpec, most: int) -> int:
    """With no size to go by, no copy is counted on that the output does not prove."""
    peak_kw = float(np.abs(component.output_kw).max())
    if component.available_kw is not None and component.storage is None:
        peak_kw = max(peak_kw, float(component.available_kw.max()))
    needed = math.ceil(peak_kw / (spec.capacity_kw + rounding(spec.capacity_kw)))
    count = min(max(needed, 1), most)
    if most > 1:
        result.notes.append(
            f"'{component.name}' was taken as {count} of {spec.name}, the fewest that can give its"
            f" {peak_kw:.6g} kW"
        )
    return count


def resized(case: Case, fits: Sequence[Fit]) -> Case:
    """The case with its units at these sizes. Copies have one size, which is their greatest."""
    units, series = [], dict(case.series)
    for spec in case.spec.units:
        own = [fit for fit in fits if fit.spec is spec]
        fit = max(own, key=lambda each: each.capacity_kw, default=None)
        if fit is None:
            units.append(spec)
            continue
        ratio = fit.capacity_kw / spec.capacity_kw
        changes: dict[str, Any] = {
            "capacity_kw": fit.capacity_kw,
            "storage_kwh": max(each.storage_kwh or 0.0 for each in own) or None,
            "rating_kva": spec.rating_kva and max(ratio * spec.rating_kva, fit.capacity_kw),
            "overload": spec.overload and min(spec.overload, *(each.overload for each in own)),
            # The tool may have had these as shares of its own size.
            "min_output_kw": spec.min_output_kw * min(ratio, 1),
            "ramp_kw_per_h": spec.ramp_kw_per_h and spec.ramp_kw_per_h * max(ratio, 1),
        }
        if ratio < 1:  # the case still makes as many kW available
            for key in ("availability", "max_capacity_factor"):
                if isinstance(share := getattr(spec, key), int | float):
                    changes[key] = min(share / ratio, 1.0)
                elif share in series:
                    changes[key] = name = f"{share} of {spec.name}"
                    series[name] = (series[share] / ratio).clip(max=1)
        units.append(spec.model_copy(update=changes))
    return replace(case, spec=case.spec.model_copy(update={"units": units}), series=series)
