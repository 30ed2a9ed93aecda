"""A motor's data and its steady state as ANDES's Motor3 has them, from the equivalent circuit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from dynamics.loads import MOTOR_LOADING, Load

#: Motor3's torque is a quadratic in the slip s: c1 + c2 + c3 − (c2 + 2·c3)·s + c2·s². These are
#: the c1, c2 and c3 that make it (1 − s) to each power that it can have.
TORQUE_CURVES = {0: (1.0, 0.0, 0.0), 1: (0.5, 0.0, 0.5), 2: (-0.5, 1.0, 0.5)}


class SteadyState(NamedTuple):
    slip: float
    emf: complex
    current: complex

    @property
    def in_andes(self) -> dict[str, float]:
        """Its q axis is the real one."""
        emf, current = 1j * self.emf, 1j * self.current
        currents = {"Id0": current.real, "Iq0": current.imag}
        return {"slip0": self.slip, "e1d0": emf.real, "e1q0": emf.imag} | currents


def cage_data(motor: Mapping[str, float], frequency_hz: float) -> dict[str, float]:
    """Only X, X′ and T′ matter, so the stator is given half of X′."""
    stator = motor["x_transient_pu"] / 2
    magnetising = motor["x_pu"] - stator
    rotor = stator * magnetising / (magnetising - stator)
    return {
        "rs": max(motor["r_pu"], 1e-9),  # ANDES replaces a 0 with its default
        "xs": stator,
        "xm": magnetising,
        "xr1": rotor,
        "rr1": (rotor + magnetising) / (2 * math.pi * frequency_hz * motor["t_transient_s"]),
        "Hm": motor["inertia_s"] / 2,
    }


def running_state(load: Load, frequency_hz: float, voltage: complex) -> SteadyState:
    """At the lower slip at which it draws its kW. ANDES's power flow may find the higher one."""
    data = cage_data(load.parameters, frequency_hz)

    def current(slip: float) -> complex:
        air_gap = 1 / (1 / (1j * data["xm"]) + slip / (data["rr1"] + 1j * slip * data["xr1"]))
        return voltage / (complex(data["rs"], data["xs"]) + air_gap)

    def surplus(slip: float) -> float:
        return (voltage * current(slip).conjugate()).real - MOTOR_LOADING

    enough = next((slip for slip in np.geomspace(1e-4, 1, 400) if surplus(slip) > 0), None)
    if enough is None:
        raise ArithmeticError(f"the motor of {load.name} cannot draw its kW before the event")
    slip = brentq(surplus, 0, enough, xtol=1e-15)
    transient = complex(data["rs"], load.parameters["x_transient_pu"])
    return SteadyState(slip, voltage - transient * current(slip), current(slip))


def torque_curve(state: SteadyState, exponent: float) -> dict[str, float]:
    """The load that holds the motor in this state."""
    torque_pu = (state.emf * state.current.conjugate()).real / (1 - state.slip) ** exponent
    return {f"c{n}": torque_pu * c for n, c in enumerate(TORQUE_CURVES[int(exponent)], 1)}
