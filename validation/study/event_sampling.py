"""Give each sample on a feeder its motors, converter limits, grid and event.

What the case states is kept, unless its range was given. Each sample has a stream of numbers for
these alone, so that they change nothing else in a study.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynamics.events.actions import Event
from dynamics.island import Island, OperatingPoints, electrical_keys
from planner.case.case import Case
from planner.case.schema.event_spec import (
    Cloud,
    EventSpec,
    Islanding,
    LoadStep,
    MotorStart,
    UnitLoss,
)
from planner.case.schema.load_spec import LoadSpec
from planner.case.schema.motor_spec import MotorSpec
from planner.case.schema.unit_spec import UnitSpec
from planner.spec import MAX_POWER_KW
from validation.study.feeder_sampling import draw_on_feeder, one_event
from validation.study.sampling import Points
from validation.study.settings import StudySettings

_OF_UNITS = ("current_limit_pu", "roll_off_slope", "roll_off_hz")


@dataclass(frozen=True)
class Trial:
    """One sample: an island, its state, and what happens to it."""

    island: Island
    state: OperatingPoints
    event: EventSpec
    units: list[UnitSpec]
    lost_unit: int = -1

    @property
    def actions(self) -> Event:
        return self.event.as_event(self.island, self.units, np.array([self.lost_unit]))

    @property
    def motor_share(self) -> float:
        """Of the whole load."""
        motors = [each.kind == "motor" for each in self.island.loads]
        motor_kw = self.state.parts_kva(self.island)[0][0, motors].real.sum()
        return float(motor_kw / max(self.state.load_kva.real.sum(), 1e-9))


class _Draws:
    def __init__(self, settings: StudySettings, number: int) -> None:
        self.settings, self.stream = settings, np.random.default_rng([settings.seed, number, 2])

    def value(self, name: str, stated: Any = None) -> Any:
        drawn = float(self.settings.within(name, np.array(self.stream.random())))
        return drawn if stated is None or name in self.settings.ranges else stated

    def happens(self, name: str) -> bool:
        """With the chance that this range gives."""
        return bool(self.stream.random() < self.value(name))

    def one_of(self, choices: list[Any]) -> Any:
        return choices[int(self.stream.random() * len(choices))]

    def motor(self, stated: MotorSpec | None = None) -> MotorSpec:
        drawn = MotorSpec(type="compressor" if self.happens("compressors") else "fan")
        return drawn if stated is None or "compressors" in self.settings.ranges else stated

    def load(self, load: LoadSpec) -> LoadSpec:
        stated = load.model_dump(exclude_unset=True)
        shares = {x: self.value(x, stated.get(x)) for x in ("motor_share", "impedance_share")}
        return load.model_copy(update=shares | {"motor": self.motor(load.motor)})


def draw_trials(settings: StudySettings, points: Points) -> Iterator[Trial]:
    """A sag meets the sample as it is. Any other event meets its fleet as an island at rest."""
    case, connected = settings.case, points.feeder
    assert case is not None
    assert connected is not None
    numbers, whole = points.first + np.arange(len(points.fleets)), case.island(case.assets)
    islanded = draw_on_feeder(settings, points.fleets, None, numbers)
    for row, number in enumerate(numbers.tolist()):
        draws = _Draws(settings, number)
        loads = [draws.load(load) for load in case.spec.loads]
        own = replace(case, spec=case.spec.model_copy(update={"loads": loads}))
        sag = draws.happens("sags") or not islanded.at_rest[row]
        island, state = one_event(own, whole, points.fleets, connected if sag else islanded, row)
        units = [case.assets[n].spec for n in np.flatnonzero(connected.size[row])]
        island = _with_devices(draws, own, island, units)
        if sag:
            keys = {key: draws.value(key) for key in ("sag_pu", "jump_deg", "open_delay_s")}
            yield Trial(island, state, Islanding(kind="islanding", **keys), units)
        else:
            yield _in_island(draws, island, state, units, points.lost_kw[row])


def _with_devices(draws: _Draws, case: Case, island: Island, units: list[UnitSpec]) -> Island:
    connections = []
    for each, spec in zip(island.connections, units, strict=True):
        keys = (key for key in _OF_UNITS if key in electrical_keys(each.unit))
        connections.append(replace(each, **{x: draws.value(x, getattr(spec, x)) for x in keys}))
    peak_kw, stated_kva = draws.settings.load_peaks_kw.sum(), island.short_circuit_kva
    ratio = draws.value(
        "short_circuit_ratio", stated_kva / peak_kw if stated_kva < np.inf else None
    )
    loads = [device for _, device in case.load_devices]
    return replace(island, connections=connections, loads=loads, short_circuit_kva=ratio * peak_kw)


def _in_island(
    draws: _Draws, island: Island, state: OperatingPoints, units: list[UnitSpec], lost_kw: float
) -> Trial:
    """One of the kinds that can happen here. Sizes follow the exchange, and so are near a limit."""
    loaded = [island.buses[n] for n in np.flatnonzero(state.load_kva[0])]
    bus, factors = draws.one_of(loaded or [island.grid_bus]), ("load_step", "motor_start")
    sizes_kw = lost_kw * np.array([draws.value(name) for name in factors])
    step_kw, motor_kw = sizes_kw.clip(-MAX_POWER_KW, MAX_POWER_KW).tolist()
    starter = {"motor": draws.motor(), "start_voltage_pu": draws.value("start_voltage_pu")}
    events: list[EventSpec] = [
        # No more load can drop than there is.
        LoadStep(kind="load-step", bus=bus, kw=max(step_kw, -state.load_kva.real.sum())),
        MotorStart(kind="motor-start", bus=bus, kw=max(abs(motor_kw), 0.01), **starter),
    ]
    cloud = Cloud(kind="cloud", share=draws.value("cloud_share"), seconds=draws.value("cloud_s"))
    events += [cloud] * (not cloud.why_idle(units))
    # The loss of the only unit that forms the grid ends the island in every model.
    forming = np.array([unit.forms_grid for unit in island.units]) & state.responding[0]
    spare = np.flatnonzero(forming.sum() > forming).tolist()
    event = draws.one_of([*events, *[loss := UnitLoss(kind="unit-loss")] * bool(spare)])
    lost = draws.one_of(spare) if event is loss else -1
    responding = state.responding & (np.arange(len(units)) != lost)
    return Trial(island, replace(state, responding=responding), event, units, lost)
