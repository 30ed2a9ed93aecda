"""What ANDES leaves out, and whether any of it acts in an event."""

from __future__ import annotations

import numpy as np

from dynamics.events import actions
from dynamics.island import Island, OperatingPoints
from dynamics.response import Response
from validation.crosscheck.andes_motors import TORQUE_CURVES

_MAPPED_ACTIONS = (
    *(actions.ScaleGrid, actions.OpenTie, actions.ShedArmed),
    *(actions.RemoveUnit, actions.SwitchLoad, actions.SupplyLoad),
)
_MAPPED_LOADS = ("motor", "starting motor", "impedance")


def left_out(island: Island, event: actions.Event) -> list[str]:
    """What the island or the event has that cannot be put into ANDES."""
    island = event.on(island)
    mapped = all(isinstance(action, _MAPPED_ACTIONS) for action in event.actions)
    found = [] if mapped else [f"ANDES has no {event.name}"]
    for name, load in zip(island.device_names[len(island.names) :], island.loads, strict=True):
        if load.kind not in _MAPPED_LOADS:
            found.append(f"ANDES has nothing like {name}")
        elif (exponent := load.parameters.get("torque_exponent", 0)) not in TORQUE_CURVES:
            found.append(f"ANDES has no torque_exponent of {exponent:g}, as {name} has")
    return found


def acting(
    island: Island,
    point: OperatingPoints,
    found: Response,
    *,
    margin_share: float = 0.0,
    margin_pu: float = 0.0,
) -> list[str]:
    """The current limits and bands that one response of either engine passes by these margins."""
    lowest_pu = np.fmin(found.before_pu, found.deepest_pu)[0, island.unit_bus] + margin_pu
    highest_pu = np.fmax(found.before_pu, found.highest_pu)[0, island.unit_bus] - margin_pu
    clauses = []
    for n, data in enumerate(island.connections):
        unit, responds = data.unit, point.responding[n]
        if unit.is_machine or not (responds or point.output_kva[n]):
            continue
        if found.current_pu[0, n] >= (1 + margin_share) * data.current_limit_pu:
            clauses.append(f"{unit.name} reaches its current limit")
        outside = lowest_pu[n] < data.cease_below_pu or highest_pu[n] > data.cease_above_pu
        if outside and not (responds and unit.forms_grid):
            clauses.append(f"{unit.name} ceases outside its band of voltage")
    return clauses
