"""Each unit in each event as a record, which is how compiled code can take it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats
from dynamics.island import ELECTRICAL_KEYS
from dynamics.units import ENGINE_FRICTION, NONE, Fleets

Units = NDArray[Any]
#: One element of `Units`.
Record = Any

# The kinds from FORMING on set a voltage and a frequency, and those from TURBINE on are machines.
FIXED, FOLLOWING, FORMING, TURBINE, DIESEL = range(5)
#: A diesel's lag of 0 is taken as this, which no result can tell from none.
_LEAST_LAG_S = 1e-5

_LAGS = ("t2_s", "t5_s", "t6_s", "dead_time_s")
_RESPONSE = (
    *("inertia_kws", "damping_kw", "droop_gain_kw", "turbine_fraction", "time_constant_s"),
    *("capacity_kw", "droop", "governor_gain", "t1_s", "t3_s", "t4_s", *_LAGS),
    *("overload", "overload_s"),
)
_UNIT = np.dtype(
    [
        # Where in the state vector its own states, its speed and its control's states begin.
        *((name, np.intp) for name in ("bus", "kind", "first_state", "speed_at", "control_at")),
        *((name, np.float64) for name in (*_RESPONSE, *ELECTRICAL_KEYS)),
        # `headroom_kw` includes any overload, and `lasting_headroom_kw` does not.
        *((name, np.float64) for name in ("headroom_kw", "lasting_headroom_kw", "footroom_kw")),
        *((name, np.float64) for name in ("deadband", "fall_offset", "set_point_pu")),
        # What the last evaluation of the equations found.
        *((name, np.float64) for name in ("signal_kw", "power_kw", "power_kvar")),
        ("at_stop", np.bool_),
        *((name, np.complex128) for name in ("scheduled_kva", "admittance", "emf", "rotor")),
    ],
    align=True,
)


def unit_records(
    fleets: Fleets,
    output_kva: NDArray[Any],
    rooms_kw: tuple[Floats, Floats],
    frequency_hz: float | Floats,
) -> Units:
    """As (events, units), from headroom and footroom. A unit absent from its fleet is fixed."""
    units = np.zeros(fleets.control.shape, _UNIT)
    for key in _RESPONSE:
        units[key] = np.maximum(getattr(fleets, key), _LEAST_LAG_S * (key in _LAGS))
    supports = (fleets.control != NONE) & (fleets.capacity_kw > 0)
    units["kind"] = np.select(
        [fleets.diesel, fleets.machine, fleets.forming, supports],
        [DIESEL, TURBINE, FORMING, FOLLOWING],
        FIXED,
    )
    units["deadband"] = fleets.deadband_hz / np.reshape(frequency_hz, (-1, 1))
    units["scheduled_kva"] = output_kva
    headroom_kw, units["footroom_kw"] = (room_kw.clip(min=0) for room_kw in rooms_kw)
    units["footroom_kw"] += ENGINE_FRICTION * fleets.capacity_kw * fleets.diesel
    available_kw = (output_kva.real + headroom_kw).clip(0, fleets.capacity_kw)
    units["lasting_headroom_kw"] = headroom_kw
    units["headroom_kw"] = headroom_kw + (fleets.overload - 1) * available_kw
    return units
