"""Typical equipment, chosen by `preset`. A key that the case gives replaces the preset's."""

from __future__ import annotations

import math
from typing import Any, NamedTuple


class Preset(NamedTuple):
    keys: dict[str, Any]
    source: str


PRESETS = {
    "diesel": Preset(
        {"control": "diesel", "inertia_s": 1.0, "overload": 1.1},
        "The Woodward governor, DEGOV1, with its usual constants. The inertia is within the 0.3 to"
        " 1.4 s of gensets, and the overload is that of ISO 8528-1's prime rating.",
    ),
    "gas-engine": Preset(
        {"control": "diesel", "inertia_s": 1.4, "load_step": 0.4, "frequency_dip": 0.1},
        "DEGOV1, slowed to the 10 % dip that is commonly quoted for ISO 8528-5's class G2. The"
        " inertia and the step of 40 % are our own assumptions.",
    ),
    "forming-battery": Preset(
        {"control": "forming-droop", "droop": 0.01, "filter_s": 0.01},
        "The droop and the power filter are the defaults of GridLAB-D's grid-forming inverter,"
        " `inverter_dyn`. Two hours of storage are our own assumption.",
    ),
    "ieee1547-pv": Preset(
        {
            "control": "droop",
            "droop": 0.05,
            "deadband_hz": 0.036,
            # The standard's response time of 5 s is to 90 % of the change.
            "time_constant_s": round(5 / math.log(10), 2),
            "trips": "ieee1547-III",
        },
        "The default frequency droop and category III trip settings of IEEE 1547-2018.",
    ),
}
BATTERY_HOURS = 2
#: A preset's key is left out if the case says the same thing in one of these ways.
_SAID_OTHERWISE = {
    "inertia_s": ("inertia_kg_m2", "speed_rpm"),
    "load_step": ("governor_gain",),
    "frequency_dip": ("governor_gain",),
}


def preset_keys(preset: str, given: dict[str, Any]) -> dict[str, Any]:
    """What the preset offers to a unit with these keys."""
    offered = dict(PRESETS[preset].keys)
    if preset == "forming-battery" and isinstance(given.get("capacity_kw"), int | float):
        offered["storage_kwh"] = BATTERY_HOURS * given["capacity_kw"]
    return {
        key: value
        for key, value in offered.items()
        if not any(other in given for other in _SAID_OTHERWISE.get(key, ()))
    }
