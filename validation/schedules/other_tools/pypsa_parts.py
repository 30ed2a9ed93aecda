"""Each kind of PyPSA component, as the site's buses see it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from validation.schedules.other_tools.pypsa_branches import Branch
from validation.schedules.other_tools.pypsa_files import Item
from validation.schedules.other_tools.result import IDLE_BELOW_KW, Component, Storage, step_starts


def generator(item: Item) -> Component:
    to_kw = item.kw_per_unit() * item.number("sign", 1)
    size_kw, output_kw = abs(to_kw) * item.size("p_nom"), to_kw * item.series("p")
    return Component(
        item.name, output_kw, (size_kw,), _available_kw(item, size_kw), _running(item, output_kw)
    )


def _storage(item: Item, size: float, level: str, cyclic: str) -> Storage:
    to_kwh = item.kw_per_unit() * abs(item.number("sign", 1))
    end_kwh = to_kwh * item.series(level)
    initial_kwh = end_kwh[-1] if item.flag(cyclic) else to_kwh * item.number(f"{level}_initial", 0)
    return Storage(to_kwh * size, step_starts(end_kwh, initial_kwh), end_kwh)


def storage_unit(item: Item) -> Component:
    part, energy = generator(item), item.size("p_nom") * item.number("max_hours", 1)
    return replace(
        part,
        storage=_storage(item, energy, "state_of_charge", "cyclic_state_of_charge"),
        floor_kw=part.sizes_kw[0] * item.series("p_min_pu", -1),
    )


def store(item: Item, links: list[Branch], site: set[str]) -> Component:
    """A store with the links that charge and discharge it, or on the site's own bus with none."""
    storage = _storage(item, item.size("e_nom"), "e", "e_cyclic")
    if not links:
        return Component(item.name, generator(item).output_kw, storage=storage)
    output_kw = np.sum([each.given_kw(site) for each in links], axis=0)
    rated_kw, given_kw, available_kw, floor_kw = 0.0, 0.0, output_kw, output_kw
    for each in links:
        bus = site_bus(each, site)
        to_kw = item.kw_per_unit(bus)
        available_kw = available_kw + to_kw * each.room(bus, 1)
        floor_kw = floor_kw - to_kw * each.room(bus, -1)
        if (each.most(bus, 1) > 0).any():
            given_kw += to_kw * each.size * np.abs(each.rate(bus)).max()
            rated_kw += item.kw_per_unit() * each.size * np.abs(each.rate(item.text("bus"))).max()
    aliases = tuple(each.name for each in links)
    sizes_kw = (given_kw, rated_kw)
    return Component(item.name, output_kw, sizes_kw, available_kw, None, storage, aliases, floor_kw)


def link(branch: Branch, site: set[str]) -> Component:
    """Its size is what it gives the site or takes from it, which for a genset is not the fuel."""
    item, output_kw, bus = branch.item, branch.given_kw(site), site_bus(branch, site)
    size_kw = item.kw_per_unit(bus) * branch.size * float(np.abs(branch.rate(bus)).max())
    part = Component(item.name, output_kw, (size_kw,), running=_running(item, np.abs(output_kw)))
    most_kw = item.kw_per_unit(bus) * branch.most(bus, 1)
    return replace(part, available_kw=most_kw) if (most_kw < 0.999999 * size_kw).any() else part


def site_bus(branch: Branch, site: set[str]) -> str:
    return next(bus for bus in branch.buses if bus in site)


def _available_kw(item: Item, size_kw: float) -> Floats | None:
    """None where PyPSA sets no limit, so that the case's availability holds."""
    share = item.series("p_max_pu", 1)
    return size_kw * share if (share < 1).any() and np.isfinite(size_kw) else None


def _running(item: Item, output_kw: Floats) -> Floats | None:
    """Only a committable component has a status, and one that is always on is not saved."""
    if not item.flag("committable"):
        return None
    status = item.series("status", 1)
    # A linearised commitment gives fractions, of which only those that give power are on.
    status = np.where(output_kw > IDLE_BELOW_KW, np.ceil(status - 1e-6), np.floor(status + 1e-6))
    module, size = item.number("p_nom_mod", 0), item.size("p_nom")
    modular = module > 0 and size > 0 and item.flag("p_nom_extendable")
    return (status * module / size if modular else status).clip(0, 1)
