"""A radial feeder with its units and relays, and the operating points to simulate on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.branches import Line, Transformer
from dynamics.loads import Load
from dynamics.relays import Relay
from dynamics.units import Fleets, Unit

#: A converter that forms the grid is a voltage behind this reactance, on its rating.
COUPLING_REACTANCE_PU = 0.15
#: That voltage rises by this much each second for each per unit of voltage error.
VOLTAGE_GAIN_PER_S = 6.0
#: It stops at 0, and at this.
MOST_EMF_PU = 1.25
#: Below this voltage a load is an impedance.
CONSTANT_POWER_ABOVE_PU = 0.7

MACHINE_DATA = (
    *("xl_pu", "xd_pu", "xq_pu", "xd_transient_pu", "xq_transient_pu", "x_subtransient_pu"),
    *("td_transient_s", "td_subtransient_s", "tq_transient_s", "tq_subtransient_s"),
    *("exciter_gain", "exciter_lead_s", "exciter_lag_s", "exciter_field_s"),
    *("field_min_pu", "field_max_pu", "roll_off_slope", "roll_off_hz"),
)
#: What every converter has. One that can form the grid follows it while it does not respond.
CONVERTER_DATA = (
    *("current_limit_pu", "current_limit_s", "sag_limit_s"),
    *("cease_below_pu", "cease_above_pu", "return_s"),
)
_MAY_BE_ZERO = (
    *("voltage_droop", "exciter_lead_s", "xl_pu", "roll_off_slope", "roll_off_hz"),
    *("current_limit_s", "sag_limit_s", "cease_below_pu"),
)
#: Each axis's reactances, which must not fall along the row. The first two must differ.
_AXES = (
    ("xl_pu", "x_subtransient_pu", "xd_transient_pu", "xd_pu"),
    ("xl_pu", "x_subtransient_pu", "xq_transient_pu", "xq_pu"),
)


def electrical_keys(unit: Unit) -> tuple[str, ...]:
    """The fields of a `Connection` that the equations of this kind of unit use."""
    if unit.is_machine:
        return ("rating_kva", "voltage_droop", *MACHINE_DATA)
    return ("rating_kva", *["voltage_droop"] * unit.forms_grid, *CONVERTER_DATA)


class ElectricalDataError(ValueError):
    """A value that no real unit has; `key` is the field to blame."""

    def __init__(self, unit: str, key: str, problem: str) -> None:
        super().__init__(f"{unit}: {key} {problem}")
        self.key, self.problem = key, problem


@dataclass(frozen=True, kw_only=True)
class Connection:
    """A unit at its bus. Per-unit values are on `rating_kva`, and the defaults are typical.

    A machine is a GENROU with open-circuit time constants and a SEXS exciter, whose voltage rolls
    off as it slows. A converter may be at its current limit for `current_limit_s` in all once the
    tie is open, and for `sag_limit_s` before. If it follows the grid, it ceases outside a band.
    """

    unit: Unit
    bus: str
    rating_kva: float
    voltage_droop: float = 0.05
    current_limit_pu: float = 1.2
    xl_pu: float = 0.1
    xd_pu: float = 1.8
    xq_pu: float = 1.7
    xd_transient_pu: float = 0.25
    xq_transient_pu: float = 0.5
    x_subtransient_pu: float = 0.15
    td_transient_s: float = 5.0
    td_subtransient_s: float = 0.03
    tq_transient_s: float = 0.5
    tq_subtransient_s: float = 0.05
    exciter_gain: float = 100.0
    exciter_lead_s: float = 1.0
    exciter_lag_s: float = 5.0
    exciter_field_s: float = 0.05
    field_min_pu: float = -3.0
    field_max_pu: float = 6.0
    roll_off_slope: float = 0.0
    roll_off_hz: float = 1.0
    current_limit_s: float = 0.1
    sag_limit_s: float = 0.2
    cease_below_pu: float = 0.5
    cease_above_pu: float = math.inf
    return_s: float = 0.25

    def __post_init__(self) -> None:
        def require(holds: bool, key: str, problem: str) -> None:
            if not holds:
                raise ElectricalDataError(self.unit.name, key, problem)

        for key in ELECTRICAL_KEYS:
            value = getattr(self, key)
            endless = key == "cease_above_pu" and value == math.inf
            require(math.isfinite(value) or endless, key, "must be a finite number.")
            if key in _MAY_BE_ZERO:
                require(value >= 0, key, f"must be 0 or more, not {value:g}.")
            elif key != "field_min_pu":
                require(value > 0, key, f"must be above 0, not {value:g}.")
        for low, high in (pair for axis in _AXES for pair in pairwise(axis)):
            below, above = getattr(self, low), getattr(self, high)
            in_order = below < above if low == "xl_pu" else below <= above
            require(in_order, high, f"is {above:g}, and must be above {low}, which is {below:g}.")
        require(self.field_min_pu < self.field_max_pu, "field_min_pu", "must be below the maximum.")
        band = self.cease_below_pu < self.cease_above_pu
        require(band, "cease_below_pu", "must be below cease_above_pu.")


ELECTRICAL_KEYS = tuple(each.name for each in fields(Connection)[2:])


@dataclass(frozen=True, kw_only=True, eq=False)
class Island:
    """A radial feeder and its units. With no lines it is one bus.

    Each line or transformer starts at `grid_bus`, whose nominal voltage is `voltage_kv`, or at the
    far end of an earlier one.
    """

    frequency_hz: float
    voltage_kv: float
    grid_bus: str
    lines: Sequence[Line | Transformer] = ()
    connections: Sequence[Connection]
    relays: Sequence[Relay] = ()
    #: How long after the tie opens the armed loads drop.
    shed_delay_s: float = 0.0
    loads: Sequence[Load] = ()
    #: The grid is a source behind the impedance that these give.
    short_circuit_kva: float = math.inf
    grid_x_over_r: float = 5.0

    def __post_init__(self) -> None:
        reached = {self.grid_bus}
        for line in self.lines:
            if line.from_bus not in reached or line.to_bus in reached:
                raise ValueError(
                    f"line {line.from_bus}-{line.to_bus} must lead from the grid bus, or from the"
                    " far end of an earlier line, to a new bus"
                )
            reached.add(line.to_bus)
        buses = [each.bus for each in self.connections] + [each.bus for each in self.loads]
        for name, bus in zip(self.device_names, buses, strict=True):
            if bus not in reached:
                raise ValueError(f"{name}: no line reaches bus {bus}")

    def without_current_limits(self) -> Island:
        """Its converters give any current. Their `lasting_current_pu` is then their peak."""
        free = (replace(c, current_limit_pu=1e6, current_limit_s=0.0) for c in self.connections)
        return replace(self, connections=list(free))

    @cached_property
    def buses(self) -> tuple[str, ...]:
        return (self.grid_bus, *(line.to_bus for line in self.lines))

    @cached_property
    def bus_number(self) -> dict[str, int]:
        return {bus: n for n, bus in enumerate(self.buses)}

    @cached_property
    def bus_kv(self) -> list[float]:
        """Each bus's nominal voltage."""
        levels_kv = [self.voltage_kv]
        for line in self.lines:
            levels_kv.append(line.far_kv(levels_kv[self.bus_number[line.from_bus]]))
        return levels_kv

    @cached_property
    def load_bus(self) -> Indices:
        return np.array([self.bus_number[each.bus] for each in self.loads], dtype=np.intp)

    @cached_property
    def unit_bus(self) -> Indices:
        return np.array([self.bus_number[each.bus] for each in self.connections], dtype=np.intp)

    @cached_property
    def names(self) -> list[str]:
        return [unit.name for unit in self.units]

    @cached_property
    def device_names(self) -> list[str]:
        """The units' names, and then those of `loads`."""
        of_loads = (f"the {load.kind} of {load.name or 'bus ' + load.bus}" for load in self.loads)
        return [*self.names, *of_loads]

    @property
    def units(self) -> list[Unit]:
        return [connection.unit for connection in self.connections]


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    """The state before each event. Powers are kW + j kvar.

    `load_kva` is (events, buses), and the rest are (events, units). A unit that does not respond
    keeps its output; one that does can rise by its headroom and fall by its footroom.
    """

    load_kva: Complexes
    output_kva: Complexes
    responding: Flags
    headroom_kw: Floats
    footroom_kw: Floats
    #: (events, buses): the part of `load_kva` that is armed to drop. By default none is.
    armed_kva: Complexes = field(default_factory=lambda: np.zeros(0, dtype=complex))
    #: (events,): on one frequency, what the grid supplies. By default the loads less the outputs.
    exchange_kw: Floats | None = None
    #: (events, buses): the voltages of an island at rest. By default the grid holds its bus.
    voltage_pu: Complexes | None = None
    #: Where they differ from event to event, the responding units and the nominal frequency.
    fleets: Fleets | None = None
    frequency_hz: Floats | None = None
    #: (events, the island's `loads`): the power of the load that each is a share of, and the share
    #: of that which is armed. By default they are those of its whole bus.
    whole_load_kva: Complexes | None = None
    armed_share: Floats | None = None
    #: (events, units): the power available, where a unit that does not respond has some to spare.
    availability_kw: Floats | None = None

    def __post_init__(self) -> None:
        if not self.armed_kva.size:
            object.__setattr__(self, "armed_kva", np.zeros(np.shape(self.load_kva), dtype=complex))

    def __len__(self) -> int:
        return len(self.load_kva)

    @property
    def available_kw(self) -> Floats:
        return self.output_kva.real + self.headroom_kw.clip(0)

    def drawn_kva(self, island: Island) -> Complexes:
        """The loads less the outputs, as (events, buses)."""
        drawn_kva = np.array(self.load_kva, dtype=complex)
        np.subtract.at(drawn_kva.T, island.unit_bus, self.output_kva.T)
        return drawn_kva

    def parts_kva(self, island: Island, *, armed: bool = False) -> tuple[Complexes, Complexes]:
        """The power of each of the island's `loads`, and what that leaves at each bus.

        Only what is `armed`, if so. A load that gives power has no such parts.
        """
        total_kva = self.armed_kva if armed else self.load_kva
        if not island.loads:
            return total_kva[:, :0], total_kva
        # On one frequency the buses may be given as one.
        buses = island.load_bus.clip(max=total_kva.shape[1] - 1)
        whole_kva, part_kva = self.load_kva[:, buses], total_kva[:, buses].astype(complex)
        if self.whole_load_kva is not None:
            own = slice(self.whole_load_kva.shape[1])
            whole_kva = np.hstack([self.whole_load_kva, whole_kva[:, own.stop :]])
            share = (0.0 if self.armed_share is None else self.armed_share) if armed else 1.0
            part_kva[:, own] = self.whole_load_kva * share
        part_kva *= (whole_kva.real > 0) * np.array([load.share for load in island.loads])
        left_kva = total_kva.astype(complex)
        np.subtract.at(left_kva.T, buses, part_kva.T)
        return part_kva, left_kva

    def take(self, rows: Any) -> OperatingPoints:
        """The events that an index array, mask or slice selects."""
        arrays = {key: v[rows] for key, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(
            self, **arrays, fleets=None if self.fleets is None else self.fleets.take(rows)
        )
