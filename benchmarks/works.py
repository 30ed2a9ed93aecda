"""An invented works behind its own transformer, whose load has motors, and its events."""

from dataclasses import replace

import numpy as np

from dynamics import Connection, Island, Line, Unit
from dynamics.branches import Transformer
from dynamics.events import kinds
from dynamics.events.actions import Event
from dynamics.island import OperatingPoints
from dynamics.loads import MOTORS, Motor, load_devices
from dynamics.network.power_flow import power_flow

Trial = tuple[Island, OperatingPoints, Event]
_GENSET = Unit(name="genset", control="diesel", capacity_kw=600, inertia_s=1.6)
_BATTERY = Unit(name="battery", control="vsm", capacity_kw=300, inertia_s=5, damping=50)
_PV = Unit(name="pv", control="none", capacity_kw=200)
_BRANCHES = (
    Line("utility", "intake", 0.5, 0.4),
    Transformer("intake", "main", 0.48, 1000, 0.06, 5, ratio=1.025),
    Line("main", "shop", 0.008, 0.006),
)
#: ANDES has no current limit and no cessation, so both are put out of reach.
_UNLIMITED = {"current_limit_pu": 9.0, "cease_below_pu": 0.0}


def works(motor: Motor = MOTORS["fan"], count: int = 1) -> tuple[Island, OperatingPoints]:
    """Half of the shop's load is `count` motors, whose inertias differ."""
    motors = [replace(motor, inertia_s=motor.inertia_s * (1 + n / count)) for n in range(count)]
    loads = [
        device
        for n, each in enumerate(motors)
        for device in load_devices(f"drive {n}", "shop", 0.5 / count, each, dropout_pu=0)
    ]
    island = Island(
        frequency_hz=60,
        voltage_kv=11,
        grid_bus="utility",
        lines=_BRANCHES,
        connections=[
            Connection(unit=_GENSET, bus="main", rating_kva=750, roll_off_slope=2, roll_off_hz=0.3),
            Connection(unit=_BATTERY, bus="shop", rating_kva=300, **_UNLIMITED),
            Connection(unit=_PV, bus="main", rating_kva=200, **_UNLIMITED),
        ],
        loads=[*loads, *load_devices("office", "main", impedance_share=0.4)],
        short_circuit_kva=30_000,
        shed_delay_s=0.15,
    )
    return island, OperatingPoints(
        load_kva=np.array([[0, 0, 120 + 40j, 320 + 150j]]),
        output_kva=np.array([[200 + 90j, 20 + 30j, 100]]),
        responding=np.array([[True, True, False]]),
        headroom_kw=np.array([[400.0, 280, 0]]),
        footroom_kw=np.array([[200.0, 320, 0]]),
    )


def islanded(island: Island, point: OperatingPoints) -> tuple[Island, OperatingPoints]:
    """With the genset giving what the grid gave."""
    for _ in range(10):
        more_kva = power_flow(island, point.drawn_kva(island)).grid_kva[:, None] * [1, 0, 0]
        point = replace(
            point,
            output_kva=point.output_kva + more_kva,
            headroom_kw=point.headroom_kw - more_kva.real,
            footroom_kw=point.footroom_kw + more_kva.real,
        )
    return island, point


def trials() -> dict[str, Trial]:
    island, point = works()
    at_rest, compressor = islanded(island, point), MOTORS["compressor"]
    stiff = replace(works(compressor)[0], short_circuit_kva=np.inf)
    armed = replace(point, armed_kva=0.3 * point.load_kva)
    return {
        "clean islanding": (island, point, kinds.islanding(island)),
        "sag": (island, point, kinds.islanding(island, 0.6, 0, 0.1)),
        "deep sag with a jump": (island, point, kinds.islanding(island, 0.3, -20, 0.08)),
        "sag of a compressor, with shedding": (stiff, armed, kinds.islanding(stiff, 0.6, 0, 0.1)),
        "loss of the battery": (*at_rest, kinds.unit_loss(np.array([1]))),
        "load step": (*at_rest, kinds.load_step("shop", 100 + 30j)),
        "start": (*at_rest, kinds.motor_start("pump", "shop", 75)),
        "star-delta start": (*at_rest, kinds.motor_start("pump", "shop", 75, MOTORS["fan"], 0.577)),
        "start of a compressor": (*at_rest, kinds.motor_start("chiller", "shop", 40, compressor)),
    }
