"""Each kind of PyPSA component, as the site's buses see it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from dynamics.arrays import Floats
from validation.schedules.other_tools.pypsa_files import Item
from validation.schedules.other_tools.result import IDLE_BELOW_KW, Component, Storage, step_starts

CONVERTERS, WIRES = ("links", "processes"), ("lines", "transformers")
_MOST_PORTS = 10
#: Stands for a size of infinity, which cannot be multiplied by a share of 0.
_ENDLESS = 1e12


class Branch:
    """A link, process, line or transformer: one flow, of which each bus gets a multiple."""

    def __init__(self, item: Item) -> None:
        self.item, self.name, self.converts = item, item.name, item.kind in CONVERTERS
        self._ports = {
            n: item.bus(f"bus{n}") for n in range(_MOST_PORTS) if n < 2 or item.text(f"bus{n}")
        }
        self.buses = list(dict.fromkeys(self._ports.values()))
        self.size = min(item.size("p_nom" if self.converts else "s_nom"), _ENDLESS)
        if self.converts and not self.size and np.abs(item.series("p0")).max() > 1e-6:
            raise item.error("carries power, but has no p_nom. Export the solved network again.")

    def _port_rate(self, port: int) -> Floats:
        sign = 1.0 if port else -1.0
        if self.item.kind == "processes":
            return self.item.series(f"rate{port}", sign)
        return sign * self.item.series(f"efficiency{port if port != 1 else ''}", 1)

    def rate(self, bus: str) -> Floats:
        return np.sum([self._port_rate(n) for n, at in self._ports.items() if at == bus], axis=0)

    def given(self, bus: str) -> Floats:
        """PyPSA counts what a branch takes from a bus as positive."""
        taken = [self.item.series(f"p{n}") for n, at in self._ports.items() if at == bus]
        return -np.sum(taken, axis=0)

    def given_kw(self, site: set[str]) -> Floats:
        buses = (bus for bus in self.buses if bus in site)
        return np.sum([self.item.kw_per_unit(bus) * self.given(bus) for bus in buses], axis=0)

    @cached_property
    def _flow_range(self) -> Floats:
        most = self.item.series("p_max_pu" if self.converts else "s_max_pu", 1)
        least = self.item.series("p_min_pu") if self.converts else -most
        return self.size * np.clip([least, most], -_ENDLESS, _ENDLESS)

    def most(self, bus: str, sign: int) -> Floats:
        """The most that it can give this bus, or with a `sign` of -1 take from it."""
        return np.asarray((sign * self.rate(bus) * self._flow_range).max(axis=0))

    def room(self, bus: str, sign: int) -> Floats:
        """How much more than now. A branch that is switched off has no room."""
        on = self.item.series("status", 1).clip(0, 1) if self.item.flag("committable") else 1
        return (self.most(bus, sign) * on - sign * self.given(bus)).clip(min=0)

    def gain(self, source: str, sink: str) -> Floats:
        """What reaches one bus, for each unit that is taken from the other."""
        taken = self.rate(source)
        return np.divide(-self.rate(sink), taken, out=np.zeros(len(taken)), where=taken != 0)


def generator(item: Item) -> Component:
    to_kw = item.kw_per_unit() * item.number("sign", 1)
    size_kw, output_kw = abs(to_kw) * item.size("p_nom"), to_kw * item.series("p")
    # Where PyPSA sets no limit, the case's availability holds.
    share = item.series("p_max_pu", 1)
    available_kw = size_kw * share if (share < 1).any() and np.isfinite(size_kw) else None
    return Component(item.name, output_kw, (size_kw,), available_kw, _running(item, output_kw))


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
