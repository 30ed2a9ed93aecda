"""One event of the `phasor` model as an ANDES system. Each device is named by its unit's number."""

from __future__ import annotations

import numpy as np

from dynamics.events.actions import Event, RemoveUnit
from dynamics.island import (
    COUPLING_REACTANCE_PU,
    MOST_EMF_PU,
    VOLTAGE_GAIN_PER_S,
    Connection,
    Island,
    OperatingPoints,
)
from dynamics.units import LOAD_SHARING_DROOP
from validation.crosscheck.andes_feeder import LEAST_IMPEDANCE_PU, AndesFeeder

#: A SEXS whose field lag is this long is an integrator.
_ENDLESS_S = 1e6
#: A valve that starts exactly on its limit counts as held there.
_CLEARANCE_PU = 1e-9
#: A governor's lag of 0 is taken as this, since its equations divide by some.
_LEAST_LAG_S = 1e-5


class AndesSystem(AndesFeeder):
    """The feeder with its units."""

    def __init__(
        self, island: Island, point: OperatingPoints, event: Event, constant_power: bool
    ) -> None:
        removed = (each.unit[0] for each in event.actions if isinstance(each, RemoveUnit))
        #: The units that go as the event begins, and so only hold their schedule until then.
        self.lost = [int(number) for number in removed if number >= 0]
        answering = [
            n
            for n, unit in enumerate(island.units)
            if unit.control != "none" and point.responding[n] and n not in self.lost
        ]
        self.forming = [n for n in answering if island.units[n].forms_grid]
        self.following = [n for n in answering if n not in self.forming]
        self.diesels = [n for n in self.forming if island.units[n].control == "diesel"]
        self.isochronous = [n for n in self.diesels if island.units[n].droop == 0]
        base_kva = sum(island.connections[n].rating_kva for n in self.forming)
        super().__init__(island, point, event, base_kva, constant_power)

        system = self.system
        for number in np.flatnonzero(point.output_kva).tolist():
            if number not in self.forming:
                self._add_schedule(number, self._bus(island.connections[number].bus), 0.0)
            if number in self.lost:
                self._switch("ScheduledSource", number, 0.0)
        self._add("COI", idx="centre")
        if self.diesels:
            self._add("LoadSharingLine", idx="sharing")
        for number in self.forming:
            self._add_forming(number, island.connections[number])
        for number in self.following:
            self._add_following(number, island.connections[number])
        system.setup()
        # ANDES's centre of inertia reads each M before it is put on the system's base.
        system.COI.M.v = system.SynGen.get("M", system.COI.SynGenIdx.v)

    def _headroom_kw(self, number: int) -> float:
        """With the unit's overload, whose duration is judged afterwards."""
        unit, headroom_kw = self.island.units[number], self.point.headroom_kw[number]
        available_kw = np.clip(
            self.point.output_kva[number].real + headroom_kw, 0, unit.capacity_kw
        )
        return float(headroom_kw + (unit.overload - 1) * available_kw)

    def deadband_pu(self, number: int) -> float:
        return self.island.units[number].deadband_hz / self.island.frequency_hz

    def _add_schedule(self, number: int, bus: str, behind_pu: float) -> None:
        output_pu = self.point.output_kva[number] / self.base_kva
        powers = {"p0": output_pu.real, "q0": output_pu.imag, "xs": behind_pu}
        kv = self._kv(self.island.connections[number].bus)
        self._add("ScheduledSource", idx=number, bus=bus, Vn=kv, **powers)

    def _add_forming(self, number: int, data: Connection) -> None:
        """Voltage droop regulates |V + j·droop·I|, the voltage at a point inside the unit.

        So that point becomes the terminal: the droop is taken off every reactance of the unit,
        and put into a branch. This is exact, as the stator has no resistance and takes speed as 1.
        """
        unit, bus, moved_pu = data.unit, self._bus(data.bus), data.voltage_droop
        if abs(moved_pu - data.x_subtransient_pu) < LEAST_IMPEDANCE_PU:
            moved_pu -= 10 * LEAST_IMPEDANCE_PU  # GENROU divides by what is left
        branch_pu, kv = moved_pu * self.base_kva / data.rating_kva, self._kv(data.bus)
        if moved_pu:
            self._add_line(bus, f"unit{number}", kv, kv, 1j * branch_pu)
            bus = f"unit{number}"
        self._add_schedule(number, bus, branch_pu)

        # The swing equation is on the unit's capacity, and ANDES's on its rating.
        rated = unit.capacity_kw / data.rating_kva
        rotor = {"idx": number, "gen": number, "bus": bus, "coi": "centre"}
        rotor |= {"Sn": data.rating_kva / 1000, "Vn": kv}
        rotor |= {"M": unit.inertia_s * rated, "D": unit.damping * rated}
        rotor |= {"fn": self.island.frequency_hz}
        if unit.is_machine:
            self._add("GENROU", **rotor, **_windings(data, moved_pu))
            self._add("SEXS", idx=number, syn=number, **_exciter(data))
            if slope := data.roll_off_slope:
                knee = data.roll_off_hz / self.island.frequency_hz
                self._add("RollOff", syn=number, exciter=number, slope=slope, knee=knee)
            (self._add_diesel if number in self.diesels else self._add_turbine)(number, data)
        else:
            self._add("GENCLS", **rotor, xd1=COUPLING_REACTANCE_PU - moved_pu)
            gains = {"K": VOLTAGE_GAIN_PER_S * _ENDLESS_S, "TE": _ENDLESS_S, "TATB": 1.0, "TB": 1.0}
            self._add("SEXS", idx=number, syn=number, EMIN=0.0, EMAX=MOST_EMF_PU, **gains)

    def _add_turbine(self, number: int, data: Connection) -> None:
        """An IEESGO with only its reheater's lag is a clipped valve and then our lead-lag.

        TGOV1 clips inside a lag, and with that lag short ANDES lets the valve escape its limit.
        """
        unit, point = data.unit, self.point
        output_kw = point.output_kva[number].real
        gain_pu = unit.capacity_kw * unit.gain / unit.droop / self.base_kva
        self._add(
            "IEESGO",
            idx=number,
            syn=number,
            K1=gain_pu,
            K2=1 - unit.turbine_fraction,
            T5=unit.time_constant_s,
            PMAX=(output_kw + self._headroom_kw(number)) / data.rating_kva + _CLEARANCE_PU,
            PMIN=(output_kw - point.footroom_kw[number]) / data.rating_kva - _CLEARANCE_PU,
            **dict.fromkeys(("T1", "T4", "T6", "K3"), 0.0),
            **dict.fromkeys(("T2", "T3"), 1.0),
        )
        if band_pu := self.deadband_pu(number):
            self._add(
                "GovernorDeadband", syn=number, governor=number, gain=gain_pu, deadband=band_pu
            )

    def _add_diesel(self, number: int, data: Connection) -> None:
        unit, shares = data.unit, number in self.isochronous
        sharing_kw = sum(self.island.units[n].capacity_kw for n in self.isochronous)
        # The two lags commute, and the lead is better conditioned over the longer.
        lags_s = unit.t2_s, *sorted((unit.t5_s, unit.t6_s)), unit.dead_time_s
        self._add(
            "DieselGovernor",
            idx=f"diesel{number}",
            syn=number,
            line="sharing",
            size=unit.capacity_kw / self.base_kva,
            droop=unit.droop,
            sharing=LOAD_SHARING_DROOP * shares,
            weight=unit.capacity_kw / sharing_kw if shares else 0.0,
            deadband=self.deadband_pu(number),
            least=-self.point.footroom_kw[number] / unit.capacity_kw - _CLEARANCE_PU,
            most=self._headroom_kw(number) / unit.capacity_kw + _CLEARANCE_PU,
            gain=unit.governor_gain,
            T1=unit.t1_s,
            T3=unit.t3_s,
            T4=unit.t4_s,
            **dict(zip(("T2", "T5", "T6", "TD"), np.maximum(lags_s, _LEAST_LAG_S), strict=True)),
        )

    def _add_following(self, number: int, data: Connection) -> None:
        unit, lag_s = data.unit, data.unit.time_constant_s
        settled = unit.damping if unit.control == "vsm" else unit.gain / unit.droop
        direct = unit.inertia_s / lag_s if lag_s else settled
        size_pu = unit.capacity_kw / self.base_kva
        self._add(
            "FollowingResponse",
            idx=f"following{number}",
            bus=self._bus(data.bus),
            coi="centre",
            direct=size_pu * direct,
            lagged=size_pu * (settled - direct),
            lag=lag_s or 1.0,
            least=-self.point.footroom_kw[number] / self.base_kva,
            most=self._headroom_kw(number) / self.base_kva,
            deadband=self.deadband_pu(number),
        )


def _windings(data: Connection, moved_pu: float) -> dict[str, float]:
    reactances_pu = {
        "xl": data.xl_pu,
        "xd": data.xd_pu,
        "xq": data.xq_pu,
        "xd1": data.xd_transient_pu,
        "xq1": data.xq_transient_pu,
        "xd2": data.x_subtransient_pu,
        "xq2": data.x_subtransient_pu,
    }
    return {name: value - moved_pu for name, value in reactances_pu.items()} | {
        "Td10": data.td_transient_s,
        "Td20": data.td_subtransient_s,
        "Tq10": data.tq_transient_s,
        "Tq20": data.tq_subtransient_s,
    }


def _exciter(data: Connection) -> dict[str, float]:
    return {
        "K": data.exciter_gain,
        "TATB": data.exciter_lead_s / data.exciter_lag_s,
        "TB": data.exciter_lag_s,
        "TE": data.exciter_field_s,
        "EMIN": data.field_min_pu,
        "EMAX": data.field_max_pu,
    }
