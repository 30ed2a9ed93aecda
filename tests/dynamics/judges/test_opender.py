"""The relays against EPRI's OpenDER, which is fed the same trajectories."""

from dataclasses import replace

import numpy as np
import pytest

from dynamics.compiling import compiled_and_cached
from dynamics.engine import timers, trace
from dynamics.relays import IEEE_1547, Relay
from dynamics.response import Ending
from dynamics.units import Fleets
from tests.dynamics.gensets import GENSET, ISOCHRONOUS, Event

opender = pytest.importorskip("opender")

CATEGORIES = ("I", "II", "III")
TIME_S = np.concatenate([np.arange(0, 3, 0.005), np.arange(3, 25, 0.1), np.arange(25, 310, 2)])
STEP_S = np.diff(TIME_S, prepend=-0.005)
HEAVY = replace(GENSET, inertia_s=4, droop=0.08)

#: Each event, and the setting on which it trips in every category.
FREQUENCY = {
    "small": (Event([GENSET], [200], 50), None),
    "deep but brief": (Event([ISOCHRONOUS], [50], 280), None),
    "deep": (Event([GENSET], [100], 220), "below 56.5 Hz for 0.16 s"),
    "low for good": (Event([HEAVY], [100], 170), "below 58.5 Hz for 300 s"),
    "high but brief": (Event([ISOCHRONOUS], [300], -167), None),
    "high": (Event([GENSET], [300], -150), "above 62 Hz for 0.16 s"),
    "high for good": (Event([replace(HEAVY, inertia_s=8)], [300], -130), "above 61.2 Hz for 300 s"),
}
#: The line's reactance in ohms, the load's kvar, and the setting that trips in each category.
VOLTAGE = {
    "normal": (0.01, 50, None, None, None),
    "low but brief": (0.01, 250, None, None, None),
    "low": (0.2, 150, None, None, "below 0.88 p.u. for 21 s"),
    "lower": (
        0.4,
        150,
        *(f"below {pu} p.u. for {s} s" for pu, s in ((0.7, 2), (0.7, 10), (0.88, 21))),
    ),
    "high": (0.2, -150, *(f"above 1.1 p.u. for {s} s" for s in (2, 2, 13))),
    "higher": (0.3, -150, *["above 1.2 p.u. for 0.16 s"] * 3),
}
#: Dips deeper than an island survives, as times and voltages, and the settings that trip.
DIPS = {
    "twice and brief": (
        [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6],
        [1, 0.4, 0.4, 0.6, 0.4, 0.4, 1],
        *[None] * 3,
    ),
    "deep": (
        [0, 0.3, 2.6, 2.8],
        [1, 0.3, 0.4, 1],
        *["below 0.45 p.u. for 0.16 s"] * 2,
        "below 0.5 p.u. for 2 s",
    ),
}


def relays_of(category):
    return [Relay("load", trip) for trip in IEEE_1547[f"ieee1547-{category}"]]


def trip_in_opender(category, frequency_hz, voltage_pu, monkeypatch):
    """The index of the time at which it trips, or None."""
    der = opender.DER_PV()
    der.der_file.NP_ABNORMAL_OP_CAT = f"CAT_{category}"
    # Its timers start as run out, so it needs one normal step first.
    der.update_der_input(p_dc_pu=0.5, f=60.0, v_pu=1.0)
    der.run()
    for n, step_s in enumerate(STEP_S):
        monkeypatch.setattr(opender.DER, "t_s", step_s)
        der.update_der_input(f=float(frequency_hz[n]), v_pu=float(voltage_pu[n]))
        der.run()
        if der.der_status == "Trip":
            return n
    return None


def assert_same_trip(trip_s, fall_hz, voltage_pu, category, setting, monkeypatch):
    at = trip_in_opender(category, 60 - fall_hz, voltage_pu, monkeypatch)
    trip_s = np.nan_to_num(trip_s, nan=np.inf, posinf=np.inf)
    if setting is None:
        assert at is None
        assert trip_s.min() == np.inf
        return
    assert at is not None
    assert str(relays_of(category)[trip_s.argmin()].trip) == setting
    # OpenDER's timer starts and ends on its steps.
    assert trip_s.min() == pytest.approx(TIME_S[at], abs=STEP_S[0] + STEP_S[at])


@pytest.mark.parametrize("category", CATEGORIES)
@pytest.mark.parametrize("name", FREQUENCY)
def test_frequency_trips_as_in_opender(name, category, monkeypatch):
    event, setting = FREQUENCY[name]
    found = event.limited(time_s=TIME_S, relays=relays_of(category))
    if "brief" in name:
        assert found.metrics[0, 0] > (3.5 if event.lost_kw > 0 else 2)
    assert_same_trip(
        found.trip_s[0], found.deviation_hz[0], np.ones(len(TIME_S)), category, setting, monkeypatch
    )


@pytest.mark.parametrize("category", CATEGORIES)
@pytest.mark.parametrize("name", VOLTAGE)
def test_voltage_trips_as_in_opender(name, category, monkeypatch):
    x_ohm, load_kvar, *settings = VOLTAGE[name]
    found = Event([GENSET], [20], 5).phasor(
        1j * x_ohm, load_kvar, time_s=TIME_S, relays=relays_of(category)
    )
    assert found.ending == Ending.SETTLED
    setting = settings[CATEGORIES.index(category)]
    curves = found.deviation_hz[0], found.voltage_pu[0, 0]
    assert_same_trip(found.trip_s[0], *curves, category, setting, monkeypatch)


@pytest.mark.parametrize("category", CATEGORIES)
@pytest.mark.parametrize("name", DIPS)
def test_deep_dips_trip_as_in_opender(name, category, monkeypatch):
    time_s, voltage_pu, *settings = DIPS[name]
    rows, relays = np.zeros((len(time_s), trace.SIGNAL + 1)), relays_of(category)
    rows[:, trace.TIME], rows[:, -1] = time_s, voltage_pu
    none = np.zeros((1, 0))
    (no_units,) = timers.unit_timers(Fleets.of([]), none, (), timed=False)
    (own,) = timers.relay_timers(relays, np.array([60.0]), none > 0, True)
    room = np.empty((2, trace.SAMPLES_PER_STEP * len(rows)))
    clocks = timers.Clocks(no_units, timers.load_timers((), 1)[0], own)
    compiled_and_cached(timers.run_timers)(rows, Ending.SETTLED.value, 0.1, 0.0, clocks, room)
    curves = 0 * TIME_S, np.interp(TIME_S, time_s, voltage_pu)
    setting = settings[CATEGORIES.index(category)]
    assert_same_trip(own["trip_s"], *curves, category, setting, monkeypatch)


@pytest.mark.parametrize("category", CATEGORIES)
def test_the_settings_are_those_of_opender(category):
    settings = opender.DER_PV().der_file
    settings.NP_ABNORMAL_OP_CAT = f"CAT_{category}"
    quantities = {"OF": "above_hz", "UF": "below_hz", "OV": "above_pu", "UV": "below_pu"}
    expected = {
        (quantity, *(getattr(settings, f"{kind}{stage}_TRIP_{key}") for key in (kind[1], "T")))
        for kind, quantity in quantities.items()
        for stage in (1, 2)
    }
    trips = IEEE_1547[f"ieee1547-{category}"]
    assert {(trip.quantity, trip.setting, trip.seconds) for trip in trips} == expected
