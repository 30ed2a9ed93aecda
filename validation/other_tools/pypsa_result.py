"""A solved PyPSA network as one site: its generators, storage, links and loads, from MW to kW."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from planner.errors import InputError
from planner.files.tables.cells import fold
from planner.files.tables.read_options import ReadOptions
from validation.other_tools.names import GRID, Names
from validation.other_tools.pypsa_files import Item, Network
from validation.other_tools.pypsa_parts import (
    KW_PER_MW,
    generator,
    injection_kw,
    link,
    ports,
    storage_unit,
    store,
)
from validation.other_tools.pypsa_time import read_steps
from validation.other_tools.result import IDLE_BELOW_KW, Component, ToolResult

_ELECTRIC = ("ac", "dc", "electricity", "electric", "electrical", "elec", "power", "lowvoltage")
_KINDS = ("generators", "storage_units", "stores", "links", "loads", "lines", "transformers")


def read_pypsa(network: Network, options: ReadOptions, names: Names) -> ToolResult:
    path = network.path
    if not network.names("snapshots") or not network.names("buses"):
        raise InputError(
            f"{path}: this is no PyPSA network, as it has no snapshots or no buses. Give what "
            "export_to_csv_folder or export_to_netcdf wrote, or the file of a schedule."
        )
    notes: list[str] = []
    steps = read_steps(network, options, notes)
    if not any(network.series(kind, "p") for kind in _KINDS[:3]):
        raise InputError(
            f"{path}: the network holds no dispatch. Call optimize() first, see that it ends as "
            "optimal, and export the network again."
        )
    items = {kind: network.items(kind) for kind in _KINDS}
    names.settle([item.name for kind in _KINDS[:5] for item in items[kind]])
    site = _site_buses(network, items, names)
    here = {kind: [x for x in items[kind] if x.text("bus") in site] for kind in _KINDS}
    components = [generator(item) for item in here["generators"]]
    components += [storage_unit(item) for item in here["storage_units"]]
    components += [store(item, [], site) for item in here["stores"]]
    loads_kw = {}
    for item in here["loads"]:
        power_mw = item.series("p" if item.varies("p") else "p_set")
        load_kw = -KW_PER_MW * item.number("sign", -1) * power_mw
        if load_kw.min() < -IDLE_BELOW_KW or names.mapped.get(item.name) == GRID:
            components.append(Component(item.name, -load_kw))
        else:
            loads_kw[item.name] = load_kw
    losses_kw = np.zeros(len(network.names("snapshots")))
    edge = []
    for branch in (*items["links"], *items["lines"], *items["transformers"]):
        if (buses := set(ports(branch).values())) <= site:
            losses_kw -= injection_kw(branch, site)
            if injection_kw(branch, site).max() > 1:
                raise branch.error(
                    "gives more than it takes, so one of its buses is not electric. Give that "
                    "bus its carrier, such as heat."
                )
        elif buses & site:
            edge.append(branch)
    components += _across_the_edge(edge, items, site, names, loads_kw)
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
    )


def _site_buses(network: Network, items: dict[str, list[Item]], names: Names) -> set[str]:
    """Electric buses with a load or a unit, and all that lines join to them.

    The carrier alone does not tell, since a battery's or a fuel's bus is often left as "AC".
    """
    buses = network.items("buses")
    for item in (x for kind in _KINDS[:3] + _KINDS[4:5] for x in items[kind]):
        if item.text("bus") not in network.names("buses"):
            raise item.error(f"is on no known bus ('{item.text('bus')}'). Export it again.")
    electric = {bus.name for bus in buses if fold(bus.text("carrier", "AC")) in _ELECTRIC}
    fuels = {x.text("bus0") for x in items["links"] if names.unit(x.name)}
    units = [x for x in items["generators"] if names.unit(x.name) and x.text("bus") not in fuels]
    site = {x.text("bus") for x in (*items["loads"], *units, *items["storage_units"])} & electric
    site = site or {x.text("bus") for x in units or items["generators"]}
    joined = [set(ports(x).values()) for x in (*items["lines"], *items["transformers"])]
    # An empty bus between links only passes power on, to the site or from it.
    occupied = {x.text("bus") for kind in _KINDS for x in items[kind]} - site
    passing = [set(ports(x).values()) for x in items["links"] if x.text("bus0") not in fuels]
    joined += [ends for ends in passing if ends <= electric - occupied]
    while more := {bus for ends in joined if ends & site for bus in ends} - site:
        site |= more
    return site


def _across_the_edge(
    edge: list[Item],
    items: dict[str, list[Item]],
    site: set[str],
    names: Names,
    loads_kw: dict[str, Floats],
) -> list[Component]:
    """Links that leave the site: to a battery's store, from a fuel or the grid, or to a load."""
    found = []
    beyond: dict[str, list[Item]] = {}
    for each in edge:
        beyond.setdefault(next(b for b in ports(each).values() if b not in site), []).append(each)
    for bus, links in beyond.items():
        stores, sources, loads = (
            [x for x in items[kind] if x.text("bus") == bus]
            for kind in ("stores", "generators", "loads")
        )
        parts = [link(each, site) for each in links]
        gives = any(x.text("bus0") == bus or x.series("p_min_pu").min() < 0 for x in links)
        takes = any(x.text("bus0") != bus or x.series("p_min_pu").min() < 0 for x in links)
        if len(stores) == 1 and gives and takes and not sources and not loads:
            found.append(store(stores[0], links, site))
            continue
        # A link goes by its source's name too, as a genset does by that of its fuel.
        aliases = tuple(x.name for x in sources + stores)
        if len(links) > 1 and names.of_component(*aliases) != GRID:
            aliases = ()
        for part in parts:
            named = replace(part, aliases=aliases)
            if loads and not gives and names.of_component(*named.names) is None:
                loads_kw[part.name] = -part.output_kw
            else:
                found.append(named)
    return found
