"""A device and an event that only this file knows get a verdict, which closed forms confirm."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from dynamics import Connection, Island, Limits, Unit, limited_metrics
from dynamics.devices.blocks import squared
from dynamics.devices.catalogue import LOADS
from dynamics.devices.device import LIKE_FALL, Control, Device, Terminal
from dynamics.events.actions import Event, RemoveUnit, SwitchLoad
from dynamics.events.kinds import unit_loss
from dynamics.events.limits import VoltageLimits, limits_of
from dynamics.events.verdict import failures, names_in
from dynamics.island import OperatingPoints
from dynamics.loads import Load
from dynamics.response import Ending
from dynamics.simulation import simulate

BATTERY = Unit(name="battery", control="vsm", capacity_kw=100, inertia_s=10, damping=20)


def _ease_off(port, own, state, rate):
    rate.seen = (port.fall - state.seen) / own.lag_s
    port.extra_kw = -port.scheduled_kva.real * own.relief * state.seen


def _note_voltage(port, own, state, rate):
    own.squared_pu = squared(port.voltage)


def _current(port, own, state, rate):
    port.current = (port.scheduled_kva + port.extra_kw).conjugate() * port.voltage / own.squared_pu


#: An impedance whose thermostat turns it down, after a lag, as the frequency falls.
HEATER = Device(
    control=Control(respond=_ease_off, parameters=("relief", "lag_s"), states={"seen": LIKE_FALL}),
    terminal=Terminal(rest=_note_voltage, current=_current, memory=("squared_pu",)),
)


@dataclass(frozen=True)
class Derate:
    """The first unit can rise no further than this."""

    headroom_kw: float
    at_s: float

    def apply(self, settings):
        settings.units["headroom_kw"][:, 0] = self.headroom_kw


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(LOADS, "heater", HEATER)


def site(*units, relief=None):
    connections = [Connection(unit=unit, bus="a", rating_kva=unit.capacity_kw) for unit in units]
    heater = Load("heater", "a", 1.0, {"relief": relief, "lag_s": 0.2})
    loads = [] if relief is None else [heater]
    return Island(frequency_hz=50, voltage_kv=1, grid_bus="a", connections=connections, loads=loads)


def point(load_kva, *output_kw):
    output = np.array([output_kw], dtype=float)
    return OperatingPoints(
        np.array([[load_kva + 0j]]), output + 0j, output > 0, 100 - output, output
    )


def verdict(island, found, qss_hz=5):
    limits = limits_of(island, Limits(5, 50, qss_hz), VoltageLimits())
    return failures(island, found, limits)[0]


@pytest.mark.parametrize("on_network", [False, True])
def test_a_new_load_turns_the_verdict(on_network):
    plain, eased = site(BATTERY), site(BATTERY, relief=25)
    found = simulate(plain, point(80, 40), on_network=on_network)
    assert names_in(verdict(plain, found, qss_hz=0.6)) == {"qss"}
    found = simulate(eased, point(80, 40), on_network=on_network)
    assert not verdict(eased, found, qss_hz=0.6)
    # The droop on voltage leaves the bus 0.03 % low, and so the heater draws a little less.
    qss_hz = 50 * 40 / (100 * 20 + 80 * 25)
    assert found.metrics[0, 2] == pytest.approx(qss_hz, rel=2e-3 if on_network else 1e-6)


def test_its_current_follows_the_voltage():
    found = simulate(site(BATTERY, relief=0), point(80 + 60j, 40))
    emf_pu, admittance_pu = 1 + 0.15j * 0.4, 0.8 - 0.6j
    assert found.lowest_pu[0, 0] == pytest.approx(abs(emf_pu / (1 + 0.15j * admittance_pu)))


@pytest.mark.parametrize(
    ("on_network", "name"), [(False, "frequency_collapse"), (True, "overload")]
)
def test_a_new_event_gets_a_verdict(on_network, name):
    island, step = site(BATTERY), SwitchLoad("a", 30, at_s=1.0)
    mild, deep = (
        simulate(island, point(40, 40), Event("hot", [step, action]), on_network=on_network)
        for action in (Derate(35, at_s=40), Derate(25, at_s=40))
    )
    qss_hz = 50 * 30 / 2000
    assert mild.metrics[0] == pytest.approx([qss_hz, qss_hz * -np.expm1(-0.2) / 0.1, qss_hz], 1e-3)
    assert not verdict(island, mild)
    assert names_in(verdict(island, deep)) == {name}


@pytest.mark.parametrize("at_s", [0.0, 2.5])
@pytest.mark.parametrize("on_network", [False, True])
def test_the_loss_of_a_unit_leaves_its_output_to_the_other(on_network, at_s):
    island = site(BATTERY, replace(BATTERY, name="other", inertia_s=4))
    event = Event("trip", [RemoveUnit(np.array([1]), at_s)])
    found = simulate(island, point(70, 40, 30), event, on_network=on_network)
    alone = limited_metrics([BATTERY], 30, 50, headroom_kw=[60], footroom_kw=[40])
    assert found.metrics[0] == pytest.approx(alone.as_array(), rel=1e-3)
    assert found.settled_kva[0].real == pytest.approx([70, 0])


def test_losing_the_only_unit_that_forms_the_grid():
    found = simulate(site(BATTERY), point(40, 40), unit_loss(np.array([0])))
    assert (found.ending, found.lost_kva) == (Ending.NO_GRID, 40)


def test_an_event_that_cannot_happen_is_refused():
    with pytest.raises(ValueError, match="must start in an island"):
        simulate(site(BATTERY), point(80, 40), unit_loss(np.array([0])))
    with pytest.raises(ValueError, match="time must be finite and 0 or more"):
        simulate(site(BATTERY), point(40, 40), Event("early", [Derate(1, at_s=-1)]))
