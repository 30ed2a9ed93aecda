"""PyPSA's links, processes, lines and transformers, as one kind of thing."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dynamics.arrays import Floats
from validation.schedules.other_tools.pypsa_files import Item

CONVERTERS, WIRES = ("links", "processes"), ("lines", "transformers")
_MOST_PORTS = 10
#: Stands for a size of infinity, which cannot be multiplied by a share of 0.
_ENDLESS = 1e12


class Branch:
    """It has one flow, and gives each of its buses a multiple of that, in the bus's own unit."""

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
