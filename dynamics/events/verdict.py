"""Whether a response keeps its limits: how much of each it uses, and why it fails."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.events.limits import Limit, instant
from dynamics.island import Island
from dynamics.metrics import LIMIT_TOLERANCE, NO_GRID
from dynamics.response import Ending, Response

UNSTABLE = "unstable: an oscillation or drift of {unit} grows instead of dying away"
STALLING = "unstable: no unit has headroom left, so the least further load would stall {unit}"
_OTHER_ROOT = "the voltages have a second solution after a switching, and this is what follows it"
_COLLAPSE = "collapse: the responding units cannot cover the loss"
_ENDINGS = {
    Ending.NO_GRID: NO_GRID,
    Ending.NO_POWER_FLOW: "the power flow before the event has no solution",
    Ending.FIELD_LIMIT: "{unit} needs a field voltage beyond its exciter's limits before the event",
    Ending.OUTSIDE_BAND: "{unit} is outside its band of voltage before the event, and so ceases",
    Ending.MOTOR_OVERLOADED: "{unit} cannot draw its kW at its voltage before the event",
    Ending.FREQUENCY_COLLAPSE: _COLLAPSE + ", and frequency is 20 % off at {time}",
    Ending.VOLTAGE_COLLAPSE: "voltage collapse: the network equations have no solution at {time}",
    Ending.OUT_OF_STEP: "{unit} loses synchronism at {time}",
    Ending.UNSTABLE: UNSTABLE,
    Ending.UNSETTLED: "not verified: the response has not settled by {time}",
}
_ENDINGS_ON_ONE_FREQUENCY = _ENDINGS | {
    Ending.FREQUENCY_COLLAPSE: _COLLAPSE,
    Ending.UNSTABLE: UNSTABLE.format(unit="the island"),
    Ending.UNSETTLED: "not verified: the response does not settle",
}


class Reason(str):
    """Why an event fails, in words. `names` are those of the limits and endings that it tells."""

    names: frozenset[str]

    def __new__(cls, words: str = "", *names: str) -> Reason:
        reason = super().__new__(cls, words)
        reason.names = frozenset(names if words else ())
        return reason


def names_in(reason: str) -> frozenset[str]:
    return reason.names if isinstance(reason, Reason) else frozenset()


def joined(*reasons: str) -> Reason:
    names = (name for reason in reasons for name in names_in(reason))
    return Reason("; ".join(filter(None, reasons)), *names)


def usage(found: Response, limits: Sequence[Limit]) -> Floats:
    """The share of each limit that each event uses; infinite if the island is lost."""
    shares = [np.fmax.reduce(each.measure(found) / each.ceiling, 1, initial=0.0) for each in limits]
    return np.where(found.settled[:, None], np.column_stack(shares), np.inf)


def _broken(found: Response, limit: Limit, allowance: float) -> Flags:
    if limit.broken:
        return limit.broken(found)
    return limit.measure(found) > limit.ceiling * (1 + allowance)


def failing(found: Response, limits: Sequence[Limit]) -> Flags:
    """The events for which `failures` has a reason."""
    broken = [_broken(found, limit, LIMIT_TOLERANCE) for limit in limits]
    return np.asarray(np.column_stack([~found.settled, *broken]).any(axis=1))


def failures(
    island: Island, found: Response, limits: Sequence[Limit], *, allowance: float = LIMIT_TOLERANCE
) -> list[str]:
    """Why each event fails, with the bus or unit, the quantity and the time; empty if it passes."""
    parts: dict[int, list[str]] = {}
    endings = _ENDINGS if found.on_network else _ENDINGS_ON_ONE_FREQUENCY
    for row in np.flatnonzero(~found.settled).tolist():
        ending, unit = Ending(found.ending[row]), found.ending_unit[row]
        name = island.device_names[unit] if unit >= 0 else "the island"
        words = endings[ending].format(unit=name, time=instant(found.end_s[row]))
        parts[row] = [Reason(words, ending.name.lower())]
    for limit in limits:
        broken = _broken(found, limit, allowance)
        for row in np.flatnonzero(broken.any(axis=1)).tolist():
            clauses = limit.words(found.take(row), np.flatnonzero(broken[row]))
            parts.setdefault(row, []).extend(Reason(each, limit.name) for each in clauses)
    for row, clauses in parts.items():
        if found.ending[row] == Ending.UNSETTLED and clauses[1:]:
            del clauses[0]  # it has failed, however it would end
        if found.other_root[row] == 1:
            clauses.append(_OTHER_ROOT)
    return [joined(*parts[row]) if row in parts else "" for row in range(len(found))]
