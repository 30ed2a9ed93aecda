"""The feeder, the grid, the loads and the event's switchings as an ANDES system."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np

from dynamics.branches import Line, Transformer
from dynamics.events.actions import Event, ScaleGrid, ShedArmed, SupplyLoad, SwitchLoad
from dynamics.island import Island, OperatingPoints
from dynamics.loads import MOTOR_LOADING
from planner.extras import require
from validation.crosscheck.andes_motors import cage_data, running_state, torque_curve

#: The time in ANDES at which the event begins.
BEGINS_AT_S = 0.001
#: A branch below this has an admittance that would drown the residuals in rounding.
LEAST_IMPEDANCE_PU = 1e-6
_GRID_INERTIA_S = 1e12


class AndesFeeder:
    """`point` is one row of the operating points. Loads keep their power, or their impedance."""

    def __init__(
        self,
        island: Island,
        point: OperatingPoints,
        event: Event,
        base_kva: float,
        constant_power: bool,
    ) -> None:
        andes = require("andes", "andes", "--network")
        self.island, self.point, self.event = island, point, event
        self.base_kva, self._constant_power = base_kva, constant_power
        #: When anything is switched, counted from the beginning of the event.
        self.switchings_s = {0.0}
        #: By its place in the island's `loads`, when each motor is disconnected.
        self.motors: dict[int, float] = {}
        #: Likewise, the latest time at which each starter gives full voltage.
        self.starters: dict[int, float] = {}
        self._parts_pu: dict[int, complex] = {}

        self.system = andes.System(default_config=True, no_output=True)
        self.system.config.mva, self.system.config.freq = base_kva / 1000, island.frequency_hz
        self._add("Bus", idx=self._bus(island.grid_bus), Vn=island.voltage_kv)
        for branch in island.lines:
            self._add_branch(branch)
        self._add_grid()
        self._add_loads()
        self._add_new_loads()

    def _add(self, model: str, /, **parameters: Any) -> None:
        from validation.crosscheck.andes_devices import install

        if model not in self.system.models:
            install(self.system, model)
        self.system.add(model, parameters)

    def _switch(self, model: str, device: object, at_s: float) -> None:
        self.switchings_s.add(at_s)
        self._add("Toggle", model=model, dev=device, t=BEGINS_AT_S + at_s)

    def _alter(
        self, model: str, device: object, key: str, how: str, amount: float, at_s: float
    ) -> None:
        self.switchings_s.add(at_s)
        change = {"src": key, "method": how, "amount": amount}
        self._add("Alter", model=model, dev=device, t=BEGINS_AT_S + at_s, **change)

    def _bus(self, name: str) -> str:
        return f"bus{self.island.bus_number[name]}"

    def _kv(self, name: str) -> float:
        return self.island.bus_kv[self.island.bus_number[name]]

    def _add_branch(self, branch: Line | Transformer) -> None:
        levels_kv = self._kv(branch.from_bus), self._kv(branch.to_bus)
        if isinstance(branch, Transformer):
            base_kva = branch.rating_kva
            impedance_pu = cmath.rect(branch.impedance_pu, math.atan(branch.x_over_r))
        else:
            base_kva = 1000 * levels_kv[0] ** 2  # on which an ohm is 1 p.u.
            impedance_pu = complex(branch.r_ohm, branch.x_ohm)
        ends = self._bus(branch.from_bus), self._bus(branch.to_bus)
        self._add_line(*ends, *levels_kv, impedance_pu * self.base_kva / base_kva, 1 / branch.ratio)

    def _add_line(
        self, near: str, far: str, near_kv: float, far_kv: float, z_pu: complex, tap: float = 1.0
    ) -> None:
        if abs(z_pu) < LEAST_IMPEDANCE_PU:
            z_pu = 1j * LEAST_IMPEDANCE_PU
        base = {"Sn": self.base_kva / 1000, "Vn1": near_kv, "Vn2": far_kv}
        base |= {"fn": self.island.frequency_hz}
        self._add("Bus", idx=far, Vn=far_kv)
        self._add("Line", bus1=near, bus2=far, r=z_pu.real, x=z_pu.imag, tap=tap, **base)

    def _add_grid(self) -> None:
        """In an island at rest, the grid only holds the voltage in the power flow."""
        island, event, at_rest_pu = self.island, self.event, self.point.voltage_pu
        place = {"bus": self._bus(island.grid_bus), "Vn": island.voltage_kv}
        self._add("Slack", idx="grid", v0=1 if at_rest_pu is None else abs(at_rest_pu[0]), **place)
        if not event.opens_s:
            self._switch("Slack", "grid", 0.0)
            return
        # A machine of endless inertia is a source behind an impedance.
        size_pu = max(self.base_kva / island.short_circuit_kva, LEAST_IMPEDANCE_PU)
        z_pu = cmath.rect(size_pu, math.atan(island.grid_x_over_r))
        source = {"Sn": self.base_kva / 1000, "M": _GRID_INERTIA_S, "fn": island.frequency_hz}
        self._add("GENCLS", idx="grid", gen="grid", ra=z_pu.real, xd1=z_pu.imag, **source, **place)
        self._switch("GENCLS", "grid", event.opens_s)
        for sag in (each for each in event.actions if isinstance(each, ScaleGrid)):
            self._alter("GENCLS", "grid", "vf0", "*", abs(sag.factor), sag.at_s)
            self._alter("GENCLS", "grid", "delta", "+", cmath.phase(sag.factor), sag.at_s)

    def _add_loads(self) -> None:
        island, share, points = self.island, float(self._constant_power), self.point.take(None)
        self.system.PQ.config.update(p2p=share, q2q=share, p2z=1 - share, q2z=1 - share)
        self.system.PQ.vcmp.enable = False
        drop_s = min(
            (each.at_s for each in self.event.actions if isinstance(each, ShedArmed)),
            default=math.inf,
        )
        (parts_kva,), (left_kva,) = points.parts_kva(island)
        (armed_parts_kva,), (armed_kva,) = points.parts_kva(island, armed=True)
        if drop_s == math.inf:
            armed_parts_kva, armed_kva = 0 * armed_parts_kva, 0 * armed_kva
        for n, bus in enumerate(island.buses):
            self._add_constant_power(f"kept{n}", bus, left_kva[n] - armed_kva[n])
            self._add_constant_power(f"armed{n}", bus, armed_kva[n], off_s=drop_s)
        for n in np.flatnonzero(parts_kva).tolist():
            self._add_part(n, parts_kva[n], 1 - (armed_parts_kva[n] / parts_kva[n]).real, drop_s)

    def _add_constant_power(
        self, name: str, bus: str, kva: complex, on_s: float = math.inf, off_s: float = math.inf
    ) -> None:
        if not kva:
            return
        load = {"bus": self._bus(bus), "u": int(on_s == math.inf)}
        power = {"p0": kva.real / self.base_kva, "q0": kva.imag / self.base_kva}
        devices = {"PQ": {"Vn": self._kv(bus)}}
        devices |= {"LowVoltageRelief": {}} if self._constant_power else {}
        for model, own in devices.items():
            self._add(model, idx=f"{model}-{name}", **own, **load, **power)
            if (at_s := min(on_s, off_s)) < math.inf:
                self._switch(model, f"{model}-{name}", at_s)

    def _add_part(self, number: int, kva: complex, kept_share: float, drop_s: float) -> None:
        """A motor or an impedance. A constant power stands in for it in the power flow."""
        load, name = self.island.loads[number], f"part{number}"
        place = {"bus": self._bus(load.bus), "Vn": self._kv(load.bus)}
        power_pu = self._parts_pu[number] = kva / self.base_kva
        self._add("PQ", idx=name, p0=power_pu.real, q0=power_pu.imag, **place)
        self._add("Shunt", idx=name, Sn=self.base_kva / 1000, **place)
        sizes = [("Shunt", "g"), ("Shunt", "b")]
        if load.kind == "motor":
            self._add_motor(number, kva.real, tap=1.0)
            self.motors[number] = drop_s if kept_share < 1e-9 else math.inf
            sizes += [("CageMotor", "size")]
        for model, key in sizes if kept_share < 1 else ():
            self._alter(model, name, key, "*", kept_share, drop_s)

    def _add_motor(self, number: int, kw: float, tap: float) -> None:
        load, hz = self.island.loads[number], self.island.frequency_hz
        # With the system's base as its rating, its equations stay in per unit on its own.
        base = {"Sn": self.base_kva / 1000, "Vn": self._kv(load.bus), "fn": hz}
        own = {"size": kw / MOTOR_LOADING / self.base_kva, "tap": tap}
        data = cage_data(load.parameters, hz)
        self._add("CageMotor", idx=f"part{number}", bus=self._bus(load.bus), **base, **own, **data)

    def _add_new_loads(self) -> None:
        for n, action in enumerate(self.event.actions):
            if isinstance(action, SwitchLoad):
                kva = complex(np.ravel(action.added_kva)[0])
                self._add_constant_power(f"step{n}", action.bus, kva, on_s=action.at_s)
            elif isinstance(action, SupplyLoad):
                number = [each is action.load for each in self.island.loads].index(True)
                if number not in self.motors:
                    self._add_motor(number, action.kw, tap=0.0)
                    self.motors[number], share = math.inf, action.voltage_share
                    self._alter("CageMotor", f"part{number}", "tap", "=", share, action.at_s)
                    self.starters |= {number: math.inf} if share != 1 else {}
                elif number in self.starters:
                    self.starters[number] = action.at_s

    def replace_stand_ins(self) -> None:
        """After the power flow, each motor and impedance takes over what its stand-in drew."""
        system, island = self.system, self.island
        for number in self._parts_pu | self.motors:
            load, name, bus = island.loads[number], f"part{number}", island.loads[number].bus
            voltage = cmath.rect(*(system.Bus.get(key, self._bus(bus)) for key in "va"))
            left_pu, running = self._parts_pu.get(number, 0j), number in self._parts_pu
            if number in self.motors:
                state = running_state(load, island.frequency_hz, voltage if running else 1 + 0j)
                values = torque_curve(state, load.parameters["torque_exponent"])
                for key, value in (values | (state.in_andes if running else {})).items():
                    system.CageMotor.set(key, name, attr="v", value=value)
                left_pu -= system.CageMotor.get("size", name) * voltage * state.current.conjugate()
            if running:
                admittance = left_pu.conjugate() / abs(voltage) ** 2
                for key, value in (("g", admittance.real), ("b", admittance.imag)):
                    system.Shunt.set(key, name, attr="v", value=value)
                for key in ("p0", "q0"):
                    system.PQ.set(key, name, attr="v", value=0.0)
