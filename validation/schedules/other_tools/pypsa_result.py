"""A solved PyPSA network as one site: its generators, storage, links and loads, in kW."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from planner.errors import InputError
from planner.files.tables.cells import fold
from planner.files.tables.read_options import ReadOptions
from validation.schedules.other_tools.names import GRID, Names
from validation.schedules.other_tools.pypsa_files import Item, Network
from validation.schedules.other_tools.pypsa_parts import (
    CONVERTERS,
    WIRES,
    Branch,
    generator,
    link,
    site_bus,
    storage_unit,
    store,
)
from validation.schedules.other_tools.pypsa_ratings import routes_to, spare_supply, within_ratings
from validation.schedules.other_tools.pypsa_time import read_steps
from validation.schedules.other_tools.result import IDLE_BELOW_KW, Component, ToolResult

_SOURCES = ("generators", "storage_units", "stores")
_ON_ONE_BUS = (*_SOURCES, "loads")
#: The carriers that people give to the electric bus of one unit.
_UNIT_CARRIER = re.compile(r"batter|bess|inverter|pv|solar|wind|^[adlm][cv]")
#: The name or carrier of a generator that stands for load which is not served.
_SHEDDING = re.compile(
    r"loadshed|shedding|shedload|unserved|notserved|nonserved|unmet|lostload|lossofload|blackout"
    r"|loadcurtail|^(load|shed|voll|ens|nse)$"
)


def read_pypsa(network: Network, options: ReadOptions, names: Names) -> ToolResult:
    path = network.path
    if not network.names("snapshots") or not network.names("buses"):
        raise InputError(
            f"{path}: this is no PyPSA network, as it has no snapshots or no buses. Give what "
            "export_to_csv_folder or export_to_netcdf wrote, or the file of a schedule."
        )
    notes: list[str] = []
    steps = read_steps(network, options, notes)
    if not any(network.series(kind, "p") for kind in _SOURCES):
        raise InputError(
            f"{path}: the network holds no dispatch. Call optimize() first, see that it ends as "
            "optimal, and export the network again."
        )
    items = {kind: network.items(kind) for kind in _ON_ONE_BUS}
    branches = [Branch(item) for kind in (*CONVERTERS, *WIRES) for item in network.items(kind)]
    names.match_spelling(
        [x.name for each in items.values() for x in each] + [x.name for x in branches]
    )
    site = _site_buses(network, items, branches, names)
    here = {kind: [x for x in items[kind] if x.text("bus") in site] for kind in _ON_ONE_BUS}
    shedding = [x for x in here["generators"] if _sheds(x, names)]
    #: Each component, and the bus on which it meets the site.
    buses = {generator(x): x.text("bus") for x in here["generators"] if x not in shedding}
    buses |= {storage_unit(x): x.text("bus") for x in here["storage_units"]}
    buses |= {store(x, [], site): x.text("bus") for x in here["stores"]}
    losses_kw, unmet_kw = np.zeros((2, len(network.names("snapshots"))))
    loads_kw = {}
    for item in here["loads"]:
        to_kw = -item.kw_per_unit() * item.number("sign", -1)
        load_kw = to_kw * item.series("p" if item.varies("p") else "p_set")
        if load_kw.min() < -IDLE_BELOW_KW or names.mapped.get(item.name) == GRID:
            buses[Component(item.name, -load_kw)] = item.text("bus")
        else:
            loads_kw[item.name] = load_kw
    for item in shedding:
        shed_kw = generator(item).output_kw.clip(min=0)
        near = [x.name for x in here["loads"] if x.text("bus") == item.text("bus")]
        served = [name for name in near if name in loads_kw] or list(loads_kw)
        total_kw = sum((loads_kw[name] for name in served), np.full(len(shed_kw), 1e-12))
        loads_kw |= {name: loads_kw[name] * (1 - shed_kw / total_kw) for name in served}
        unmet_kw += shed_kw
    inner = [each for each in branches if set(each.buses) <= site]
    for branch in inner:
        losses_kw -= branch.given_kw(site)
        if branch.given_kw(site).max() > 1:
            raise branch.item.error(
                "gives more than it takes, so one of its buses is not electric. Give that "
                "bus its carrier, such as heat."
            )
    buses |= _boundary_links(branches, items, site, names, loads_kw)
    components = _limited_by_branches(buses, here["loads"], inner, names, notes)
    if steps.storage_fault and any(each.storage and not each.idle for each in components):
        raise InputError(f"{path}: {steps.storage_fault}, and solve the network again.")
    if all(names.of_component(*each.names) != GRID for each in components):
        notes.append("no component is the grid, so the site was taken to exchange nothing")
    rows = steps.snapshot
    return ToolResult(
        "PyPSA",
        path,
        steps.clock,
        steps.minutes,
        np.zeros(len(rows)),
        [steps.spread(each) for each in components],
        {name: load_kw[rows] for name, load_kw in loads_kw.items()},
        losses_kw[rows],
        notes,
        unmet_kw=unmet_kw[rows],
    )


def _sheds(item: Item, names: Names) -> bool:
    """Whether the generator stands for load that is not served, even if it is mapped to a load."""
    if names.of_component(item.name) in (*names.units, GRID):
        return False
    named = any(_SHEDDING.search(fold(text)) for text in (item.name, item.text("carrier")))
    return named and generator(item).output_kw.min() > -IDLE_BELOW_KW


def _site_buses(
    network: Network, items: dict[str, list[Item]], branches: list[Branch], names: Names
) -> set[str]:
    """Electric buses with a load or a unit, and all that lines join to them.

    The carrier alone does not tell, since a battery's or a fuel's bus is often left as "AC".
    """
    occupied = {item.bus() for kind in _ON_ONE_BUS for item in items[kind]}
    wired = network.electric_buses | {
        bus.name
        for bus in network.items("buses")
        if _UNIT_CARRIER.search(fold(bus.text("carrier")))
    }
    engines = [each for each in branches if each.converts and names.unit(each.name)]
    fuels = {bus for each in engines for bus in each.buses if each.rate(bus).min() < 0}
    units = [x for x in items["generators"] if names.unit(x.name) and x.text("bus") not in fuels]
    site = {x.text("bus") for x in items["loads"]} & network.electric_buses
    site |= {x.text("bus") for x in (*units, *items["storage_units"])} & wired
    site = site or {x.text("bus") for x in units or items["generators"]}
    # An empty bus between links only passes power on, to the site or from it.
    passing = wired - (occupied - site)
    joined = [
        set(each.buses)
        for each in branches
        if not each.converts or (each.buses[0] not in fuels and set(each.buses) <= passing)
    ]
    while more := {bus for ends in joined if ends & site for bus in ends} - site:
        site |= more
    return site


def _boundary_links(
    branches: list[Branch],
    items: dict[str, list[Item]],
    site: set[str],
    names: Names,
    loads_kw: dict[str, Floats],
) -> dict[Component, str]:
    """Links that leave the site: to a battery's store, from a fuel or the grid, or to a load."""
    found: dict[Component, str] = {}
    beyond: dict[str, list[Branch]] = {}
    outside = [each for each in branches if not site.intersection(each.buses)]
    for each in branches:
        if each not in outside and (far := [bus for bus in each.buses if bus not in site]):
            beyond.setdefault(min(far, key=lambda bus: each.rate(bus).min()), []).append(each)
    for bus, links in beyond.items():
        stores, sources, loads = (
            [x for x in items[kind] if x.text("bus") == bus]
            for kind in ("stores", "generators", "loads")
        )
        # By their direction and not their size, since one that was not built has none.
        ways = [(x.rate(bus).min() < 0, x.item.series("p_min_pu").min() < 0) for x in links]
        giving = [x for x, (out, both) in zip(links, ways, strict=True) if out or both]
        takes = any(not out or both for out, both in ways)
        if len(stores) == 1 and giving and takes and not sources and not loads:
            found[store(stores[0], links, site)] = site_bus(giving[0], site)
            continue
        # A link goes by its source's name too, as a genset does by that of its fuel.
        aliases = tuple(x.name for x in sources + stores)
        if len(links) > 1 and names.of_component(*aliases) != GRID:
            aliases = ()
        asked = sum(each.room(bus, -1) for each in links)
        spare = spare_supply(bus, items, outside)
        for each in links:
            part, near = replace(link(each, site), aliases=aliases), site_bus(each, site)
            if np.any(asked > spare + 1e-9):
                room = each.room(near, 1) * np.minimum(spare / np.maximum(asked, 1e-12), 1)
                most_kw = part.output_kw + each.item.kw_per_unit(near) * room
                part = replace(part, available_kw=most_kw)
            if loads and not giving and names.of_component(*part.names) is None:
                loads_kw[part.name] = -part.output_kw
            else:
                found[part] = near
    return found


def _limited_by_branches(
    buses: dict[Component, str],
    loads: list[Item],
    branches: list[Branch],
    names: Names,
    notes: list[str],
) -> list[Component]:
    """The components, each within the ratings on its way to the grid, or else to the main load."""
    grids = [part for part in buses if names.of_component(*part.names) == GRID]
    specs = {part: spec for part in buses if (spec := names.unit(*part.names))}
    if grids:
        root = buses[max(grids, key=lambda part: np.abs(part.output_kw).sum())]
    elif loads:
        root = max(loads, key=lambda x: x.kw_per_unit() * x.series("p_set").sum()).text("bus")
    else:
        return list(buses)
    occupied = {x.text("bus") for x in loads} | {buses[x] for x in buses if x not in grids}
    routes = routes_to(root, branches, occupied)
    feeders = {hop for load in loads for hop in routes.get(load.bus(), ())}
    units = {part: (spec, routes.get(buses[part])) for part, spec in specs.items()}
    limited = dict(zip(units, within_ratings(units, feeders, notes), strict=True))
    return [limited.get(part, part) for part in buses]
