"""Units that answer a change of frequency, singly and as arrays of whole fleets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Flags, Floats, Indices

Control = Literal["none", "synchronous", "droop", "vsm", "diesel"]
CONTROLS: tuple[Control, ...] = get_args(Control)
NONE, SYNCHRONOUS, DROOP, VSM, DIESEL = range(5)

#: The parameters in each control's transfer function.
PARAMETERS: dict[Control, tuple[str, ...]] = {
    "none": (),
    "synchronous": ("inertia_s", "damping", "gain", "droop", "turbine_fraction", "time_constant_s"),
    "droop": ("gain", "droop", "time_constant_s"),
    "vsm": ("inertia_s", "damping", "time_constant_s"),
    "diesel": (
        *("inertia_s", "droop", "governor_gain"),
        *("t1_s", "t2_s", "t3_s", "t4_s", "t5_s", "t6_s", "dead_time_s"),
    ),
}
#: What else each control may have. None of it is in the linear models.
OPTIONS: dict[Control, tuple[str, ...]] = {
    "none": (),
    "synchronous": ("deadband_hz", "overload", "overload_s"),
    "droop": ("deadband_hz", "overload", "overload_s"),
    "vsm": ("overload", "overload_s"),
    "diesel": ("deadband_hz", "overload", "overload_s"),
}
DIESEL_DROOP = 0.05
#: Isochronous sets that run together answer their distance from the mean throttle with this droop.
LOAD_SHARING_DROOP = 0.05
#: An engine's friction takes at least this share of its capacity. Without it, an idle set would
#: run away, however slowly, on the last watt of a rounded schedule.
ENGINE_FRICTION = 1e-6
_ABOVE_ZERO = ("capacity_kw", "inertia_s", "governor_gain", "t1_s", "overload_s")


@dataclass(frozen=True, kw_only=True)
class Unit:
    """A machine or converter. Parameters are on its own capacity, and `inertia_s` is M = 2H.

    A "diesel" has the Woodward governor, DEGOV1, whose typical values are the defaults. Its
    `droop` is 0.05 unless given, and 0 is isochronous. A unit may give `overload` times its
    available power for `overload_s`.
    """

    name: str
    control: Control
    capacity_kw: float
    inertia_s: float = 0.0
    damping: float = 0.0
    gain: float = 1.0
    droop: float = math.inf
    turbine_fraction: float = 0.0
    time_constant_s: float = 0.0
    governor_gain: float = 15.0
    t1_s: float = 0.01
    t2_s: float = 0.02
    t3_s: float = 0.2
    t4_s: float = 0.25
    t5_s: float = 0.009
    t6_s: float = 0.0384
    dead_time_s: float = 0.024
    deadband_hz: float = 0.0
    overload: float = 1.0
    overload_s: float = 10.0

    def __post_init__(self) -> None:
        if self.control not in CONTROLS:
            raise ValueError(f"{self.name}: control must be one of {', '.join(CONTROLS)}")
        if self.control == "diesel" and self.droop == math.inf:
            object.__setattr__(self, "droop", DIESEL_DROOP)
        used = ("capacity_kw", *PARAMETERS[self.control], *OPTIONS[self.control])
        for key in used:
            value = getattr(self, key)
            positive = key in _ABOVE_ZERO or (key == "droop" and self.control != "diesel")
            if not math.isfinite(value) or value < 0 or (positive and value == 0):
                least = "above 0" if positive else "0 or more"
                raise ValueError(f"{self.name}: {key} must be finite and {least}, not {value}")
        if self.turbine_fraction > 1:
            raise ValueError(f"{self.name}: turbine_fraction must be at most 1")
        if self.overload < 1:
            raise ValueError(f"{self.name}: overload must be at least 1")
        for field in fields(self)[3:]:
            if field.name not in used and getattr(self, field.name) != field.default:
                raise ValueError(f"{self.name}: {self.control} control has no {field.name}")

    @property
    def is_machine(self) -> bool:
        return self.control in ("synchronous", "diesel")

    @property
    def is_nonlinear(self) -> bool:
        """Whether it is a diesel or has a deadband or an overload, which the paper's units lack."""
        return self.control == "diesel" or self.deadband_hz > 0 or self.overload > 1

    beyond_paper = is_nonlinear  # its released name

    @property
    def forms_grid(self) -> bool:
        """Whether the unit sets the frequency from the first instant."""
        return self.is_machine or (self.control == "vsm" and self.time_constant_s == 0)


_DEFAULT: Any = None


@dataclass(frozen=True)
class Fleets:
    """Many fleets at once, as arrays of (fleets, units). A capacity of 0 is an absent unit."""

    control: Indices
    capacity_kw: Floats
    inertia_s: Floats
    damping: Floats
    gain: Floats
    droop: Floats
    turbine_fraction: Floats
    time_constant_s: Floats
    # These take `Unit`'s defaults if they are left out.
    governor_gain: Floats = _DEFAULT
    t1_s: Floats = _DEFAULT
    t2_s: Floats = _DEFAULT
    t3_s: Floats = _DEFAULT
    t4_s: Floats = _DEFAULT
    t5_s: Floats = _DEFAULT
    t6_s: Floats = _DEFAULT
    dead_time_s: Floats = _DEFAULT
    deadband_hz: Floats = _DEFAULT
    overload: Floats = _DEFAULT
    overload_s: Floats = _DEFAULT

    def __post_init__(self) -> None:
        for key in [key for key, values in vars(self).items() if values is _DEFAULT]:
            object.__setattr__(self, key, np.broadcast_to(getattr(Unit, key), self.control.shape))

    @classmethod
    def of(cls, units: Sequence[Unit], members: NDArray[Any] | None = None) -> Fleets:
        """One fleet of all `units`, or one for each row of the 0/1 array `members`."""
        present = np.ones((1, len(units))) if members is None else np.atleast_2d(members)
        columns: dict[str, Any] = {
            field.name: np.array([getattr(unit, field.name) for unit in units], dtype=float)
            for field in fields(cls)[1:]
        }
        columns["control"] = np.array([CONTROLS.index(u.control) for u in units], dtype=np.intp)
        columns["capacity_kw"] = columns["capacity_kw"] * present
        return cls(**{key: np.broadcast_to(v, present.shape) for key, v in columns.items()})

    def __len__(self) -> int:
        return len(self.control)

    def take(self, rows: Any) -> Fleets:
        """The fleets that an index array, mask or slice selects."""
        return Fleets(*(getattr(self, field.name)[rows] for field in fields(self)))

    def only(self, members: Flags) -> Fleets:
        """The same fleets without the units where `members` is false."""
        return replace(self, capacity_kw=self.capacity_kw * members)

    def units(self, row: int) -> list[Unit]:
        """The present units of one fleet, named by their column."""
        found = []
        for column in np.flatnonzero(self.capacity_kw[row] > 0):
            control = CONTROLS[self.control[row, column]]
            keys = ("capacity_kw", *PARAMETERS[control], *OPTIONS[control])
            values = {key: float(getattr(self, key)[row, column]) for key in keys}
            found.append(Unit(name=f"unit{column + 1}", control=control, **values))
        return found

    def overload_kw(self, available_kw: Floats) -> Floats:
        """What each unit may give for a short time, beyond the power that it has available."""
        return (self.overload - 1) * available_kw.clip(0, self.capacity_kw)

    @property
    def machine(self) -> Flags:
        return np.asarray((self.control == SYNCHRONOUS) & (self.capacity_kw > 0) | self.diesel)

    @property
    def converter(self) -> Flags:
        """The converters, whether or not they respond."""
        return np.asarray((self.control != SYNCHRONOUS) & (self.control != DIESEL))

    @property
    def stopped(self) -> Flags:
        """The machines that are absent. An absent converter runs on, but does not respond."""
        return ~self.converter & (self.capacity_kw == 0)

    @property
    def diesel(self) -> Flags:
        return np.asarray((self.control == DIESEL) & (self.capacity_kw > 0))

    @property
    def linear_part(self) -> Fleets:
        """The same fleets with no deadband and no overload."""
        return replace(self, deadband_hz=0 * self.deadband_hz, overload=self.overload**0)

    @property
    def isochronous(self) -> Flags:
        return np.asarray(self.diesel & (self.droop == 0))

    @property
    def is_nonlinear(self) -> Flags:
        """For each fleet, whether it has a diesel, a deadband or an overload."""
        options = ((self.deadband_hz > 0) | (self.overload > 1)) & (self.capacity_kw > 0)
        return np.asarray((self.diesel | options).any(axis=1))

    @property
    def forming(self) -> Flags:
        instant_vsm = (self.control == VSM) & (self.time_constant_s == 0) & (self.capacity_kw > 0)
        return np.asarray(self.machine | instant_vsm)

    @property
    def following(self) -> Flags:
        """The converters that respond, but do not form the grid."""
        return np.asarray((self.control != NONE) & (self.capacity_kw > 0) & ~self.forming)

    @property
    def sharing_kw(self) -> Floats:
        """What each unit weighs in the load sharing of isochronous sets."""
        return self.capacity_kw * self.isochronous

    @property
    def inertia_kws(self) -> Floats:
        """P·M."""
        return self.capacity_kw * self.inertia_s

    @property
    def damping_kw(self) -> Floats:
        """P·D, in kW per unit of frequency."""
        return self.capacity_kw * self.damping

    @property
    def droop_gain_kw(self) -> Floats:
        """P·K/R, in kW per unit of frequency. It is infinite for an isochronous diesel."""
        endless_kw = np.where(self.capacity_kw > 0, np.inf, 0.0)
        return np.divide(self.capacity_kw * self.gain, self.droop, endless_kw, where=self.droop > 0)
