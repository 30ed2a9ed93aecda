"""Gensets, deadbands, overload and relays in ANDES."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_islands import random_island
from dynamics import Limits, Unit
from dynamics.events.limits import VoltageLimits
from dynamics.relays import Relay, Trip
from dynamics.simulation import simulate
from validation.crosscheck.andes_run import simulate_andes
from validation.crosscheck.andes_verdict import disagreement, measure, why_it_fails

# ANDES generates its code into one folder on first use, so only one process may start it.
pytestmark = [pytest.mark.xdist_group("andes"), pytest.mark.slow]

GENSET = Unit(name="genset", control="diesel", capacity_kw=200, inertia_s=1.4)
ISOCHRONOUS = replace(GENSET, droop=0)
SMALLER = replace(ISOCHRONOUS, name="smaller", capacity_kw=120, inertia_s=1, governor_gain=10)
PV = Unit(name="pv", control="droop", capacity_kw=150, droop=0.05, time_constant_s=0.2)
TURBINE = Unit(name="turbine", control="synchronous", capacity_kw=200, inertia_s=5, droop=0.04)
FLEETS = {
    "droop": [GENSET, replace(PV, deadband_hz=0.036)],
    "isochronous": [ISOCHRONOUS, SMALLER],
    "hunting": [replace(ISOCHRONOUS, deadband_hz=0.036)],
    "turbine": [replace(TURBINE, turbine_fraction=0.3, time_constant_s=1, deadband_hz=0.1)],
}


def on_a_feeder(units):
    """Each unit is at half its capacity, and the feeder imports 30 kW and its losses."""
    island, points = random_island(0, ["machine"] * len(units))
    connections = [
        replace(each, unit=unit, rating_kva=1.25 * unit.capacity_kw)
        for each, unit in zip(island.connections, units, strict=True)
    ]
    half_kw = np.array([[unit.capacity_kw / 2 for unit in units]])
    load_kva = points.load_kva * (half_kw.sum() + 30) / points.load_kva.real.sum()
    return replace(island, connections=connections), replace(
        points, load_kva=load_kva, output_kva=half_kw + 0j, headroom_kw=half_kw, footroom_kw=half_kw
    )


@pytest.mark.parametrize("fleet", FLEETS)
def test_phasor_matches_andes(fleet):
    island, points = on_a_feeder(FLEETS[fleet])
    run = simulate_andes(island, points.take(0))
    andes, ours = measure(island, points.take(0), run, 0.1), simulate(island, points)
    # An isochronous qss is 0, so a metric under 0.001 is compared with that.
    shares, apart_pu = disagreement(andes, ours, Limits(0.01, 0.01, 0.01))
    assert shares.max() < 0.01
    assert apart_pu < 0.005
    assert ours.settled_kva[0].real == pytest.approx(run.output_kva[:, -1].real, rel=0.01)


def test_relays_and_overload_fail_an_hour_only_beyond_the_agreement():
    """The throttle rises into its overload and stops there for a while, and then falls back."""
    genset = replace(ISOCHRONOUS, overload=1.02, overload_s=0.1)
    island, points = on_a_feeder([genset, SMALLER])
    points = replace(
        points,
        output_kva=points.output_kva * [1, 0],
        load_kva=points.load_kva * 130 / 190,
        responding=np.array([[True, False]]),
        headroom_kw=np.array([[34.0, 0]]),
    )
    trips = (
        Trip("below_hz", island.frequency_hz - 0.1, 0.2),
        Trip("below_pu", 0.999, 0.1),
        Trip("rocof_hz_per_s", 1, 0.05),
    )
    watched = replace(island, relays=[Relay("load", trip, bus=1) for trip in trips])
    point, ours = points.take(0), simulate(watched, points).take(0)
    run = simulate_andes(island, point)
    assert run.signal_kw[0].max() == pytest.approx(34 + 0.02 * 134)
    overtime_s = measure(island, point, run, 0.1).overtime_s[0, 0]
    assert overtime_s == pytest.approx(ours.overtime_s[0], rel=0.01)

    def reason(*relays, overload_s=10.0, allow=True):
        first = replace(island.connections[0], unit=replace(genset, overload_s=overload_s))
        judged = replace(island, connections=[first, island.connections[1]], relays=relays)
        limits = Limits(9, 99, 9), VoltageLimits()
        return why_it_fails(judged, point, run, *limits, allow_disagreement=allow)

    assert reason() == ""
    assert "genset is overloaded" in reason(overload_s=0.95 * overtime_s)
    assert "genset is overloaded" in reason(overload_s=0.995 * overtime_s, allow=False)
    assert reason(overload_s=0.995 * overtime_s) == ""
    hz, (held_hz, held_pu, held_hz_per_s) = island.frequency_hz, ours.relay_held
    settings = (
        (hz - 0.995 * held_hz, hz - 0.98 * held_hz),
        (1 - held_pu + 0.003, 1 - held_pu + 0.007),
        (0.995 * held_hz_per_s, 0.97 * held_hz_per_s),
    )
    for trip, pair in zip(trips, settings, strict=True):
        near, far = (Relay("load", replace(trip, setting=each), bus=1) for each in pair)
        assert reason(near) == ""
        assert "load trips" in reason(near, allow=False)
        assert "load trips" in reason(far)
        assert reason(replace(far, unit=1)) == "", "the relay of a set that is off"
