"""The simplifications that a study measures, each as a model and the one that it departs from."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

#: The `phasor` model with each sample's own motors, converter limits and event.
DETAILED = "detailed"
NO_MOTORS, NO_SAG, NO_CURRENT_LIMIT = "no_motors", "no_sag", "no_current_limit"
#: What these are also compared on. Unlike `min_voltage_pu`, it includes the time of a sag.
LOWEST_VOLTAGE = "deepest_voltage_pu"


class Rung(NamedTuple):
    model: str
    reference: str
    name: str
    meaning: str


LADDER = (
    Rung(
        *("taylor", "analytical", "Taylor"),
        "The taylor model linearises the closed form about a nearby fleet.",
    ),
    Rung(
        *("analytical", "simulated", "Closed form"),
        "The analytical model is a formula with one turbine lag and no converter lags, where the"
        " simulated model follows each unit.",
    ),
    Rung(
        *("simulated", "limited", "No limits"),
        "The simulated model lets a unit give any power, where the limited model holds each within"
        " its range, and has any deadbands, overloads and relays.",
    ),
    Rung(
        *("limited", "phasor", "One frequency"),
        "The limited model has no network. The phasor model has the lines and their losses, the"
        " reactive power, each bus's voltage and each machine's own frequency.",
    ),
    Rung(
        *(NO_MOTORS, DETAILED, "No motors"),
        "Each motor of the detailed model draws constant power instead, and the start of one is a"
        " plain step of load.",
    ),
    Rung(
        *(NO_SAG, DETAILED, "No sag"),
        "Only the clean islanding is tried, where the detailed model must ride through a sag as"
        " well. This is measured on the samples that drew a sag.",
    ),
    Rung(
        *(NO_CURRENT_LIMIT, DETAILED, "No current limit"),
        "A converter gives any current, where in the detailed model it holds its limit, and may do"
        " so only briefly.",
    ),
)


def rungs(models: Sequence[str], events: bool) -> list[Rung]:
    """Those of a study with these `models`, which may draw `events` too."""
    return [
        each
        for each in LADDER
        if (events if each.reference == DETAILED else {each.model, each.reference} <= {*models})
    ]


def pairs(models: Sequence[str], events: bool) -> list[tuple[str, str]]:
    """Each model with each more detailed one that runs the same event."""
    return [*combinations(models, 2), *(each[:2] for each in rungs((), events))]
