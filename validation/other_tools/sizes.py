"""How many copies of a unit a component stands for, and that the two are the same size."""

from __future__ import annotations

import math

import numpy as np

from planner.case.unit_spec import UnitSpec
from planner.errors import InputError
from validation.other_tools.result import Component, ToolResult


def rounding(size: float) -> float:
    """What rounding may change: 0.5 %, or half a kW or kWh as long as that is within 2.5 %."""
    return max(0.005 * size, min(0.5, 0.025 * size), 0.005)


def _same(theirs: float, ours: float) -> bool:
    return abs(theirs - ours) <= rounding(ours)


def count_copies(result: ToolResult, component: Component, spec: UnitSpec, most: int) -> int:
    """0 if the tool did not build it. `most` copies are still free."""
    where, storage = f"{result.path}: '{component.name}'", component.storage
    size_kwh = storage.size_kwh if storage else None
    unbuilt = component.sizes_kw and _same(component.sizes_kw[0], 0)
    if component.idle and not spec.existing and (unbuilt or size_kwh == 0):
        return 0
    if (storage is None) != (spec.storage_kwh is None):
        theirs, ours = ("stores", "has no") if storage else ("stores no", "has")
        raise InputError(
            f"{where} {theirs} energy, but the case's {spec.name} {ours} storage_kwh. "
            "Correct the unit, or match another with --map NAME=THEIRS."
        )
    stated = []
    if component.sizes_kw:
        stated.append((component.sizes_kw, spec.capacity_kw, "capacity_kw", "kW"))
    if size_kwh is not None and spec.storage_kwh:
        stated.append(((size_kwh,), spec.storage_kwh, "storage_kwh", "kWh"))
    counts = list(range(1, most + 1))
    for sizes, ours_size, key, unit in stated:
        possible = counts
        counts = [n for n in possible if any(_same(size, n * ours_size) for size in sizes)]
        if not counts:
            number = f"{possible[0]}" if len(possible) == 1 else f"1 to {most} whole"
            copies = f"{number} copies of " if possible != [1] else ""
            raise InputError(
                f"{where} is {sizes[0]:.6g} {unit}, but the case's {spec.name} is {copies}"
                f"{ours_size:g} {unit}. Correct its {key}"
                f"{' or max_count' if spec.max_count > 1 else ''}, or fix the size in "
                f"{result.tool} and run it again."
            )
    if stated:
        sizes, ours_size = stated[0][:2]
        count = min(counts, key=lambda n: min(abs(size - n * ours_size) for size in sizes))
    else:
        count = _fewest_copies(result, component, spec, most)
    total_kw, peak_kw = count * spec.capacity_kw, float(np.abs(component.output_kw).max())
    if not component.sizes_kw and peak_kw > total_kw + rounding(total_kw):
        raise InputError(
            f"{where} gives or takes up to {peak_kw:.6g} kW, but the case's {spec.name} is "
            f"{total_kw:g} kW{' in all' * (count > 1)}. Correct its capacity_kw."
        )
    charging_kw = storage.charging_kw if storage else None
    if charging_kw is not None and charging_kw < total_kw and not _same(charging_kw, total_kw):
        raise InputError(
            f"{where} charges at up to {charging_kw:.6g} kW, but the case's {spec.name} has "
            f"{total_kw:g} kW both ways. Give it one rating in {result.tool}, and run it again."
        )
    return count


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
