"""The operating point of each hour. The verifier knows nothing else of how a plan was made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.events.actions import Event
from dynamics.events.limits import Limit, VoltageLimits, limits_of
from dynamics.island import Island, OperatingPoints
from dynamics.metrics import NEGLIGIBLE_KW, Limits
from dynamics.relays import Relay
from dynamics.response import Response
from dynamics.simulation import simulate
from dynamics.units import Fleets, Unit
from planner.case.case import Asset, Case
from planner.case.events import CLEAN_ISLANDING, events_of
from planner.case.schema.event_spec import EventSpec
from planner.case.schema.unit_spec import UnitSpec
from planner.plan.decisions import DECIMALS
from planner.plan.operating_rules import Breach
from planner.plan.plan import Plan
from planner.plan.stored_energy import drawn_kw
from planner.problem.days import Day
from validation.schedules.timeline import Timeline

#: Solvers and rounding leave traces of up to this share of a machine's capacity.
_OFF_BELOW = 1e-3


def off_below_kw(asset: Asset) -> float:
    return _OFF_BELOW * asset.spec.capacity_kw


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays of (hours,) or (hours, units in service). A level is NaN where it is not known."""

    case: Case
    assets: tuple[Asset, ...]
    day: Indices
    hour: Indices
    grid_kw: Floats
    output_kw: Floats
    available_kw: Floats
    responding: Flags
    level_kwh: Floats
    step_h: float = 1.0
    assumptions: tuple[str, ...] = ()
    #: The file of a schedule from another tool.
    source: Path | None = None
    #: 0 if it is left out.
    reactive_kvar: Floats = field(default_factory=lambda: np.zeros(0))
    #: (hours, the case's loads), after any shift; None if they are not known.
    load_kw: Floats | None = None
    #: Whether some loads are only the total supply, shared out by their peaks.
    loads_shared: bool = False
    #: The rules that it breaks. Their hours fail, whatever a simulation finds.
    broken: tuple[Breach, ...] = ()
    #: What its audit could not check, as clauses for the verdict's line.
    unchecked: tuple[str, ...] = ()
    #: Of a schedule from another tool: when its rows are, and the loads that it has columns for.
    timeline: Timeline | None = None
    stated_load_kw: Mapping[str, Floats] = field(default_factory=dict)
    #: Of such a schedule too: how low each unit can go, and the load that it admits to not serving.
    floor_kw: Floats | None = None
    unmet_kw: Floats | None = None
    #: What happens in each row, and the unit that each loses in it, or -1.
    event: EventSpec = CLEAN_ISLANDING
    lost_unit: Indices | None = None
    #: If that happens in an island, the outputs are those at which it rests. These are then its
    #: voltages as (hours, buses), the outputs while connected, and the schedule as it was given.
    start_pu: Complexes | None = None
    connected_kw: Floats | None = None
    given: Schedule | None = None
    #: What drops when the case's delay has passed, and the share of each load in that, as (hours,
    #: the case's loads). The shares are None if only the total is known.
    shed_kw: Floats = field(default_factory=lambda: np.zeros(0))
    armed: Floats | None = None
    #: The columns that those two were read from.
    stated_arming: Mapping[str, Floats] = field(default_factory=dict)
    #: The batteries that would form the grid, but hold too little and so do not respond.
    too_empty: Flags | bool = False
    #: Whether there is no grid at all, so that no tie opens and standby sets may run.
    off_grid: bool = False
    #: Of a plan: the real days behind each of its own, and the numbers of its upgraded lines.
    days: tuple[Day, ...] = ()
    upgraded_lines: tuple[int, ...] = ()
    #: Of a plan that secures events of the island: the hour after an islanding, as it runs that,
    #: and the rules that it breaks there.
    island_load_kw: Floats | None = None
    island_output_kva: Complexes | None = None
    island_responding: Flags | None = None
    island_broken: tuple[Breach, ...] = ()
    #: Where that hour's outputs have been varied, the planned ones, which its levels still follow.
    island_planned_kw: Floats | None = None
    #: The hours that would go dark; none if it is left out. Then the loads that a restart meets,
    #: which are not shifted, as (hours, the case's loads); None if they are not known.
    dark: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))
    restart_load_kw: Floats | None = None
    #: Of a tolerance study on one bus: each row's own `Unit`s, in place of those of `assets`.
    varied_units: NDArray[np.object_] | None = None

    def __post_init__(self) -> None:
        if not self.shed_kw.size:
            object.__setattr__(self, "shed_kw", np.zeros(len(self)))
        if len(self.dark) != len(self):
            object.__setattr__(self, "dark", np.zeros(len(self), dtype=bool))
        if not self.reactive_kvar.size:
            object.__setattr__(self, "reactive_kvar", np.zeros(self.output_kw.shape))
        # A machine with no power available stands still, so it has no inertia to lend.
        dead = self.machines & (self.available_kw <= _OFF_BELOW * self.per_unit("capacity_kw"))
        least_kwh = self.per_unit("least_level_kwh")
        rounding_kwh = 1e-3 * (least_kwh - self.per_unit("empty_kwh")) + 1e-5
        low = np.minimum(self.level_kwh, self.end_level_kwh) < least_kwh - rounding_kwh
        empty = self.too_empty | (self.responding & low & (least_kwh > 0))
        object.__setattr__(self, "too_empty", empty)
        object.__setattr__(self, "responding", self.responding & ~dead & ~empty)

    @classmethod
    def of(cls, plan: Plan) -> Schedule:
        built, operation, problem = plan.design.built, plan.operation, plan.problem
        stores = problem.per_asset("storage_kwh") > 0
        island_kva = operation.island_output_kw + 1j * operation.island_reactive_kvar
        unshifted_kw = np.where(
            problem.per_load("flexible_share"), problem.demand_kw, operation.load_kw
        )
        has_sets = operation.island_responding.any()
        return cls(
            plan.case,
            tuple(problem.assets[n] for n in np.flatnonzero(built)),
            plan.time_columns()["day"],
            plan.time_columns()["hour"],
            operation.grid_kw,
            operation.output_kw[built].T,
            problem.available_kw[built].T.round(DECIMALS),
            operation.responding[built].T,
            np.where(stores, operation.level_kwh, np.nan)[built].T,
            reactive_kvar=operation.reactive_kvar[built].T,
            load_kw=operation.load_kw.T.round(DECIMALS),
            shed_kw=operation.shed_kw.round(DECIMALS),
            armed=operation.armed.T.astype(float) if plan.case.sheds else None,
            off_grid=not plan.case.has_grid,
            days=problem.days,
            dark=operation.dark,
            restart_load_kw=unshifted_kw.T if operation.dark.any() else None,
            island_load_kw=operation.island_load_kw.T if has_sets else None,
            island_output_kva=island_kva[built].T if has_sets else None,
            island_responding=operation.island_responding[built].T if has_sets else None,
            upgraded_lines=tuple(np.flatnonzero(plan.design.upgraded).tolist()),
        )

    def __len__(self) -> int:
        return len(self.grid_kw)

    def take(self, rows: Indices) -> Schedule:
        """Only these hours, for simulation: without what was found by reading and auditing."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        hourly: dict[str, Any] = {
            name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)
        }
        hourly |= {"broken": (), "island_broken": (), "days": ()}
        return replace(self, **hourly, timeline=None, stated_load_kw={}, stated_arming={})

    def disarmed(self) -> Schedule:
        return replace(self, shed_kw=np.zeros(len(self)), armed=None)

    def after_islanding(self) -> Schedule | None:
        """The plan's own hour after each islanding, which starts at the levels of its hour."""
        if self.island_output_kva is None or self.island_responding is None:
            return None
        return replace(
            self.take(np.arange(len(self))).disarmed(),
            grid_kw=np.zeros(len(self)),
            output_kw=self.island_output_kva.real,
            reactive_kvar=self.island_output_kva.imag,
            responding=self.island_responding,
            load_kw=self.island_load_kw,
            connected_kw=self.island_planned_kw,
            too_empty=False,
        )

    @property
    def as_given(self) -> Schedule:
        return self.given or self

    @property
    def has_grid(self) -> bool:
        """A schedule that states an exchange has one, whatever its case says."""
        return self.case.has_grid or not self.off_grid

    @property
    def events(self) -> tuple[EventSpec, ...]:
        """All that it must ride through."""
        return events_of(self.case.spec, has_grid=self.has_grid)

    @property
    def specs(self) -> list[UnitSpec]:
        return [asset.spec for asset in self.assets]

    @cached_property
    def relays(self) -> list[Relay]:
        return self.case.relays(self.assets)

    @property
    def names(self) -> list[str]:
        return [asset.name for asset in self.assets]

    def units(self, row: int) -> list[Unit]:
        if self.varied_units is None:
            return [asset.unit for asset in self.assets]
        return list(self.varied_units[row])

    def per_unit(self, key: str) -> Floats:
        return np.array([getattr(asset.spec, key) or 0.0 for asset in self.assets], dtype=float)

    @property
    def machines(self) -> Flags:
        return np.array([asset.is_machine for asset in self.assets], dtype=bool)

    @property
    def end_level_kwh(self) -> Floats:
        output_kw = self.output_kw if self.connected_kw is None else self.connected_kw
        return self.level_kwh - drawn_kw(output_kw, self.per_unit("efficiency")) * self.step_h

    @cached_property
    def running(self) -> Flags:
        """Whether each unit responds, or gives more than a trace of power."""
        responding = self.responding | self.removed
        return responding | (self.output_kw > _OFF_BELOW * self.per_unit("capacity_kw"))

    @cached_property
    def removed(self) -> Flags:
        """The unit that each row loses, if any."""
        lost_unit = np.full(len(self), -1) if self.lost_unit is None else self.lost_unit
        return np.asarray(lost_unit[:, None] == np.arange(len(self.assets)))

    @cached_property
    def lost_kw(self) -> Floats:
        """The power that each row's event leaves lacking, which is all that a linear model sees."""
        beyond_kw = (self.output_kw - self.available_kw + self.shaded_kw).clip(0, self.shaded_kw)
        own_kw = (self.output_kw * self.removed + beyond_kw).sum(axis=1)
        return np.asarray(self.grid_kw + own_kw + self.event.added_kw)

    @cached_property
    def shaded_kw(self) -> Floats:
        """By how much the event lowers each unit's available power."""
        return self.available_kw * (1 - self.event.share_left(self.specs))

    @cached_property
    def broken_rules(self) -> dict[int, str]:
        """In words, for each hour that breaks any."""
        found: dict[int, dict[str, None]] = {}
        for breach in self.broken:
            for row in breach.rows.tolist():
                found.setdefault(row, {})[breach.words(row)] = None
        return {row: "; ".join(words) for row, words in found.items()}

    @cached_property
    def fleets(self) -> Fleets:
        """The responding units of each hour."""
        if self.varied_fleets is None:
            return Fleets.of(self.units(0), self.responding)
        return self.varied_fleets.only(self.responding)

    @cached_property
    def varied_fleets(self) -> Fleets | None:
        """All of each hour's `varied_units`."""
        if self.varied_units is None:
            return None
        drawn = vars(Fleets.of(self.varied_units.ravel().tolist()))
        return Fleets(**{key: v.reshape(self.responding.shape) for key, v in drawn.items()})

    @cached_property
    def forms_grid(self) -> Flags:
        return np.asarray((self.fleets.forming & (self.available_kw > 0)).any(axis=1))

    @cached_property
    def headroom_kw(self) -> Floats:
        """How far each unit can rise. Every model and check of the verifier takes it from here."""
        return _with_rounding(self.available_kw - self.output_kw) * self.responding

    @cached_property
    def short_time_headroom_kw(self) -> Floats:
        overload_kw = (self.fleets.overload - 1) * self.available_kw
        return np.asarray(self.headroom_kw + overload_kw * self.responding)

    @cached_property
    def footroom_kw(self) -> Floats:
        floor_kw = self.per_unit("floor_kw") if self.floor_kw is None else self.floor_kw
        return _with_rounding(self.output_kw - floor_kw) * self.responding

    @property
    def has_no_tie(self) -> bool:
        return has_no_tie(self.case, np.inf if self.has_grid else 0.0)

    @property
    def phasor_obstacle(self) -> str:
        """Why the `phasor` model cannot run, and what to add; empty if it can."""
        if self.case.feeder is None:
            return "the case does not say where its lines meet the grid. Add [grid] with its bus"
        if not self.case.spec.loads:
            return "the case has no loads, so the network cannot be simulated. Add [[loads]]"
        if self.load_kw is None:
            return "the size of each load is not known. Add LOAD_kw columns, or each load's peak_kw"
        return ""

    @cached_property
    def net_load_kw(self) -> Floats:
        """The loads less the outputs, which is the exchange if the lines lose nothing."""
        assert self.load_kw is not None
        return np.asarray(self.load_kw.sum(axis=1) - self.output_kw.sum(axis=1))

    @cached_property
    def island(self) -> Island:
        """Before the event."""
        return self.case.island(self.assets)

    @cached_property
    def actions(self) -> Event:
        lost_unit = np.full(len(self), -1) if self.lost_unit is None else self.lost_unit
        return self.event.as_event(self.island, self.specs, lost_unit)

    @cached_property
    def frequency_limits(self) -> Limits:
        return self.case.limits_in(self.event)[0]

    @cached_property
    def voltage_limits(self) -> VoltageLimits:
        return self.case.limits_in(self.event)[1]

    @cached_property
    def limits(self) -> list[Limit]:
        return limits_of(self.actions.on(self.island), self.frequency_limits, self.voltage_limits)

    @cached_property
    def running_kvar(self) -> Floats:
        """`reactive_kvar`, but for machines that are off."""
        return np.where(self.machines & ~self.running, 0.0, self.reactive_kvar)

    @cached_property
    def operating_points(self) -> OperatingPoints:
        """Each hour as the `phasor` model takes it. The loads must be known."""
        assert self.load_kw is not None
        return OperatingPoints(
            output_kva=np.asarray(self.output_kw + 1j * self.running_kvar),
            responding=self.responding,
            headroom_kw=self.headroom_kw,
            footroom_kw=self.footroom_kw,
            voltage_pu=self.start_pu,
            **self.case.loads_on_network(self.load_kw, self.armed),
        )

    def _points_on_one_bus(self) -> OperatingPoints:
        """Each hour as the `limited` model takes it, which knows only the loads that drop."""
        armed_kva, most_kw = self.shed_kw[:, None].astype(complex), self.fleets.capacity_kw
        output_kw = np.where(
            self.responding, self.output_kw.clip(-most_kw, most_kw), self.output_kw
        )
        return OperatingPoints(
            *(armed_kva, output_kw + 0j, self.responding, self.headroom_kw, self.footroom_kw),
            armed_kva=armed_kva,
            exchange_kw=self.grid_kw,
            fleets=self.fleets.only(self.forms_grid[:, None]),
        )

    def simulate(self, on_network: bool, **options: Any) -> Response:
        """Each row's event in the `phasor` or the `limited` model, with `simulate`'s options."""
        points = self.operating_points if on_network else self._points_on_one_bus()
        # A converter with no power available cannot form the grid, even if it could charge.
        responding = self.responding & self.forms_grid[:, None]
        return simulate(
            self.island,
            replace(points, responding=responding, availability_kw=self.available_kw),
            self.actions,
            on_network=on_network,
            limits=self.limits,
            rocof_window_s=self.frequency_limits.rocof_window_s,
            **options,
        )

    def when(self, row: int) -> str:
        return f"day {self.day[row]} hour {self.hour[row]}"


def _with_rounding(room_kw: Floats) -> Floats:
    """A reserve that is exactly enough must not fail on the last saved decimal."""
    return np.where(room_kw > 0, room_kw + 10 * 10.0**-DECIMALS, 0.0)


def has_no_tie(case: Case, exchange_kw: Floats | float) -> bool:
    """Whether the tie can carry nothing. With no [grid], the exchange is the only evidence."""
    most_kw = case.spec.grid.capacity_kw if case.spec.grid else np.abs(exchange_kw).max()
    return bool(most_kw <= 100 * NEGLIGIBLE_KW)
