"""What a case's keys mean at a site with no grid, which is an island all year."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from planner.case.case import Case
from planner.case.checks import check_structure
from planner.case.schema.case_spec import NOTHING_TO_INTERRUPT, CaseSpec, GridSpec
from planner.case.schema.network_spec import NetworkSpec
from planner.case.source import Source
from planner.case.topology import find_levels
from planner.errors import InputError, listing


def idle_keys(spec: CaseSpec) -> Iterator[str]:
    """A warning for each key that does nothing with no grid, or something else than with one."""
    if spec.grid:
        given = spec.grid.model_dump(exclude_defaults=True)
        if keys := [f"grid.{k}" for k, v in given.items() if v and k != "bus"]:
            yield (
                f"With grid.capacity_kw = 0 the site has no grid, so it has no use for"
                f" {listing(keys, 9)}. Give the grid a capacity, or remove [grid]."
            )
    if names := [load.name for load in spec.loads if load.sheddable]:
        yield (
            f"With no grid to lose, a plan never sheds {listing(names)}. To let it cut a load, set"
            " curtailable = true in place of sheddable."
        )
    if names := [unit.name for unit in spec.units if unit.standby]:
        yield (
            f"With no grid to lose, a plan never starts the standby set {listing(names)}. Remove"
            " standby to let it."
        )
    if spec.outage and spec.outage.hours:
        yield (
            f"With no grid, outage.hours = {spec.outage.hours} is taken as a time with no delivery"
            " of fuel, through which fuel_kwh and the batteries must carry the critical loads."
        )


def as_island(case: Case) -> Case:
    """The case as it is planned: no load is ever armed, and its network has a reference bus."""
    if islanding := next((event for event in case.events if event.opens_tie), None):
        raise InputError(
            f"{case.source}: the event '{islanding.name}' is an islanding, but the site has no"
            " grid to lose. Add [grid], or remove the event."
        )
    if case.spec.interruption:
        raise InputError(f"{case.source}: interruption: {NOTHING_TO_INTERRUPT}")
    if not case.assets:
        raise InputError(f"{case.source}: with no grid, planning needs [[units]]. Add some.")
    loads = [
        load.model_copy(update={"sheddable": False, "critical": load.is_critical})
        if load.sheddable
        else load
        for load in case.spec.loads
    ]
    return with_reference_bus(replace(case, spec=case.spec.model_copy(update={"loads": loads})))


def with_reference_bus(case: Case) -> Case:
    """A network with no grid starts from the bus of its first unit that forms the grid."""
    if case.spec.grid or not case.spec.network or not case.spec.branches or not case.assets:
        return case
    bus = min(case.assets, key=lambda asset: not asset.unit.forms_grid).spec.bus
    grid = GridSpec(bus=bus, capacity_kw=0)
    network = _stated_at(case.spec.network, str(case.spec.voltage_bus), str(bus))
    spec = case.spec.model_copy(update={"grid": grid, "network": network})
    source = Source(Path(case.source), "", spec.model_dump(by_alias=True))
    source.origins["grid",] = f"{case.source}, the first unit that forms the grid"
    check_structure(spec, source)
    return replace(case, spec=spec)


def _stated_at(network: NetworkSpec, old_bus: str, new_bus: str) -> NetworkSpec:
    """The same network, with `voltage_kv` that of another bus."""
    known = {bus: kv for bus, kv in find_levels(network, old_bus).items() if not math.isnan(kv)}
    both_sides = [
        x.model_copy(update={"from_kv": known.get(x.from_bus)}) for x in network.transformers
    ]
    voltage_kv = known.get(new_bus, network.voltage_kv)
    return network.model_copy(update={"voltage_kv": voltage_kv, "transformers": both_sides})
