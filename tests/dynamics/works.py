"""A made-up works with a motor load, a diesel, a battery and PV, behind its own transformer."""

import math
from dataclasses import replace

import numpy as np

from dynamics import Connection, Island, Limits, Line, Unit
from dynamics.branches import Transformer
from dynamics.data_sheet import forming_droop
from dynamics.events.limits import VoltageLimits, limits_of
from dynamics.events.verdict import failures
from dynamics.island import OperatingPoints
from dynamics.loads import load_devices
from dynamics.network.power_flow import power_flow
from dynamics.simulation import simulate

DIESEL, BATTERY, PV = range(3)
LIMITS = Limits(3, 12, 1.2)


def works(*, grid=True, battery=None, diesel=None, pv=None, **motor):
    units = (
        Unit(name="diesel", control="diesel", capacity_kw=500, inertia_s=1.4, overload=1.1),
        Unit(name="battery", control="vsm", capacity_kw=300, **forming_droop(0.02, 0.1)),
        Unit(name="pv", control="none", capacity_kw=200),
    )
    data = (
        {"bus": "main", "rating_kva": 625, "roll_off_slope": 2, "roll_off_hz": 0.5},
        {"bus": "yard", "rating_kva": 300 / 0.9},
        {"bus": "yard", "rating_kva": 200 / 0.9},
    )
    transformer = Transformer("utility", "main", 0.48, 1000, 0.0575, 5, 1.025)
    return Island(
        frequency_hz=60,
        voltage_kv=13.8 if grid else 0.48,
        grid_bus="utility" if grid else "main",
        short_circuit_kva=40_000,
        lines=[
            *[transformer] * grid,
            Line("main", "yard", 0.006, 0.005),
            Line("main", "works", 0.010, 0.007),
        ],
        connections=[
            Connection(unit=unit, **(own | (changes or {})))
            for unit, own, changes in zip(units, data, (diesel, battery, pv), strict=True)
        ],
        loads=[
            *load_devices("works", "works", **({"motor_share": 0.5, "dropout_pu": 0} | motor)),
            *load_devices("office", "main", impedance_share=0.4),
        ],
    )


def hour(island, diesel_kva=None, battery_kva=None, pv_kw=120, works_kw=300):
    """A unit that is given no output is off."""
    load_kva = np.zeros((1, len(island.buses)), dtype=complex)
    for bus, kw, power_factor in (("works", works_kw, 0.88), ("main", 100, 0.95)):
        load_kva[0, island.bus_number[bus]] = kw * complex(1, math.tan(math.acos(power_factor)))
    responding = np.array([[diesel_kva is not None, battery_kva is not None, False]])
    output_kva = np.array([[diesel_kva or 0, battery_kva or 0, pv_kw]], dtype=complex)
    headroom_kw = ([500, 300, 0] - output_kva.real) * responding
    footroom_kw = (output_kva.real + np.array([0, 300, 0])) * responding
    return OperatingPoints(load_kva, output_kva, responding, headroom_kw, footroom_kw)


def at_rest(island, point):
    """The same hour as an island: the first unit that responds takes over the exchange."""
    for _ in range(20):
        taken_kva = power_flow(island, point.drawn_kva(island)).grid_kva[0]
        taken_kva = taken_kva * (np.arange(3) == point.responding.argmax())
        point = replace(
            point,
            output_kva=point.output_kva + taken_kva,
            headroom_kw=point.headroom_kw - taken_kva.real,
            footroom_kw=point.footroom_kw + taken_kva.real,
        )
    return point


def judged(island, point, event, limits=LIMITS, **options):
    """The response of one point, and why it fails."""
    listed = limits_of(event.on(island), limits, VoltageLimits())
    found = simulate(island, point, event, limits=listed, **options)
    return found.take(0), failures(event.on(island), found, listed)[0]
