"""The keys that say how a unit answers an islanding, and the `Unit` that they describe."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from dynamics import Unit, data_sheet
from dynamics.units import OPTIONS, PARAMETERS, Control
from planner.case.schema.presets import PRESETS, preset_keys
from planner.case.schema.trip_spec import ProtectedSpec
from planner.errors import suggest
from planner.spec import KeyProblemError, Number, Share, Size

_DATA_SHEET = ("inertia_kg_m2", "speed_rpm", "load_step", "frequency_dip", "recovery_s")
#: The keys that each control takes.
_KEYS: dict[str, tuple[str, ...]] = {
    **{control: (*keys, *OPTIONS[control]) for control, keys in PARAMETERS.items()},
    "diesel": (*PARAMETERS["diesel"], *OPTIONS["diesel"], *_DATA_SHEET),
    "forming-droop": ("droop", "filter_s", *OPTIONS["vsm"]),
}
_REQUIRED: dict[str, tuple[str, ...]] = {
    **{control: tuple(k for k in keys if k != "gain") for control, keys in PARAMETERS.items()},
    "diesel": (),
    "forming-droop": ("droop", "filter_s"),
}
_NEEDS = {
    "inertia_kg_m2": "speed_rpm",
    "speed_rpm": "inertia_kg_m2",
    "load_step": "frequency_dip",
    "frequency_dip": "load_step",
    "recovery_s": "load_step",
    "overload_s": "overload",
}
_SAME_THING = {"inertia_kg_m2": "inertia_s", "frequency_dip": "governor_gain"}
#: No engine with its alternator has an inertia outside this range.
_GENSET_INERTIA_S = (0.02, 50)


class ControlSpec(ProtectedSpec):
    capacity_kw: Size
    preset: str | None = None
    #: The keys that the preset filled in. A saved case holds their values, and so needs this too.
    from_preset: list[str] | None = None
    control: Literal[Control, "forming-droop"] = "none"
    inertia_s: Number | None = Field(default=None, ge=1e-3, le=1000)
    damping: Number | None = Field(default=None, ge=0, le=1000)
    gain: Number | None = Field(default=None, ge=1e-3, le=100)
    droop: Number | None = Field(default=None, ge=0, lt=1)
    turbine_fraction: Share | None = None
    time_constant_s: Number | None = Field(default=None, ge=0, le=1000)
    governor_gain: Number | None = Field(default=None, ge=0.01, le=1000)
    t1_s: Number | None = Field(default=None, ge=1e-4, le=100)
    t2_s: Number | None = Field(default=None, ge=0, le=100)
    t3_s: Number | None = Field(default=None, ge=0, le=100)
    t4_s: Number | None = Field(default=None, ge=0, le=100)
    t5_s: Number | None = Field(default=None, ge=0, le=100)
    t6_s: Number | None = Field(default=None, ge=0, le=100)
    dead_time_s: Number | None = Field(default=None, ge=0, le=10)
    deadband_hz: Number | None = Field(default=None, ge=0, le=10)
    overload: Number | None = Field(default=None, ge=1, le=5)
    overload_s: Number | None = Field(default=None, ge=0.01, le=3600)
    filter_s: Number | None = Field(default=None, ge=1e-4, le=100)
    inertia_kg_m2: Number | None = Field(default=None, gt=0, le=1e7)
    speed_rpm: Number | None = Field(default=None, ge=50, le=100_000)
    load_step: Number | None = Field(default=None, ge=0.01, le=2)
    frequency_dip: Number | None = Field(default=None, gt=0, lt=1)
    recovery_s: Number | None = Field(default=None, gt=0, le=1000)
    _fitted_gain: float | None = PrivateAttr(default=None)

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(preset := given.get("preset"), str):
            return given
        if preset not in PRESETS:
            raise KeyProblemError("preset", f"'{preset}' is unknown. {suggest(preset, PRESETS)}")
        offered = preset_keys(preset, given)
        if given.get("control", offered["control"]) != offered["control"]:
            message = f"the preset '{preset}' has control = '{offered['control']}'. Remove one."
            raise KeyProblemError("control", message)
        filled = [key for key in offered if key not in given and key != "control"]
        return offered | {"from_preset": filled} | given

    @model_validator(mode="after")
    def _control_has_its_keys(self) -> Self:
        control, given = self.control, self.model_dump(exclude_none=True)
        for key in dict.fromkeys(key for keys in _KEYS.values() for key in keys):
            if key in given and key not in _KEYS[control]:
                message = f"is not used by control = '{control}'. Remove it, or set `control`."
                raise KeyProblemError(key, message)
            if key in _REQUIRED[control] and key not in given:
                raise KeyProblemError(key, f"is missing; control = '{control}' needs it.")
        for key, other in _SAME_THING.items():
            if key in given and other in given:
                raise KeyProblemError(key, f"gives {other} a second time. Remove one of the two.")
        for key, other in _NEEDS.items():
            if key in given and other not in given:
                raise KeyProblemError(other, f"is missing; {key} needs it.")
        if control == "diesel" and self.inertia_s is None and self.inertia_kg_m2 is None:
            raise KeyProblemError(
                "inertia_s", "is missing. Give it, or inertia_kg_m2 and speed_rpm."
            )
        return self

    @model_validator(mode="after")
    def _values_are_possible(self) -> Self:
        isochronous = self.droop == 0 and self.is_genset
        if self.droop is not None and self.droop < 1e-4 and not isochronous:
            raise KeyProblemError("droop", "must be at least 0.0001. Only a diesel may have 0.")
        if 0 < (self.time_constant_s or 0) < 1e-6:
            raise KeyProblemError("time_constant_s", "is under a microsecond. Write 0 for no lag.")
        low_s, high_s = _GENSET_INERTIA_S
        if self.inertia_kg_m2 and not low_s <= self.derived_values()["inertia_s"] <= high_s:
            raise KeyProblemError(
                "inertia_kg_m2",
                f"gives inertia_s = {self.derived_values()['inertia_s']:.3g}, where gensets have"
                " about 0.3 to 1.4. Check its unit, speed_rpm and capacity_kw.",
            )
        if (self.load_step or 0) >= self.overload_factor:
            raise KeyProblemError(
                "overload",
                f"is {self.overload_factor:g}, so a load_step of {self.load_step:g} leaves the"
                " engine no torque to recover with. Give the overload that it has, such as 1.1, or"
                " a smaller step. Both are shares of capacity_kw.",
            )
        return self

    def fit_governor(self, frequency_hz: float, place: tuple[str | int, ...]) -> None:
        """Find the gain from the load-acceptance test. A deadband makes that need the frequency."""
        if self.load_step is None or self.frequency_dip is None or self._fitted_gain:
            return
        test = self.load_step, self.frequency_dip, frequency_hz
        try:
            self._fitted_gain = data_sheet.governor_gain(self.as_unit("genset"), *test)
        except data_sheet.UnreachableDipError as fault:
            step = f"load_step = {self.load_step:g}"
            if fault.dips is None:
                message = f"the set stalls or hunts after {step} with every gain. Check `overload`."
                raise KeyProblemError("load_step", message, place) from None
            raise KeyProblemError(
                "frequency_dip",
                f"no stable governor gives {self.frequency_dip:g}. With this inertia and {step} the"
                f" dip can be from {fault.dips[0]:.3g} to {fault.dips[1]:.3g}, as a share of the"
                " nominal frequency. Check it, the inertia and `overload`.",
                place,
            ) from None

    @property
    def is_machine(self) -> bool:
        return self.control in ("synchronous", "diesel")

    @property
    def is_genset(self) -> bool:
        return self.control == "diesel"

    @property
    def overload_factor(self) -> float:
        return self.overload or 1.0

    def derived_values(self) -> dict[str, float]:
        """The model's parameters that follow from what a data sheet gives."""
        if self.droop and self.filter_s:
            return data_sheet.forming_droop(self.droop, self.filter_s)
        found = {"governor_gain": self._fitted_gain} if self._fitted_gain else {}
        if self.inertia_kg_m2 and self.speed_rpm:
            rotor = self.inertia_kg_m2, self.speed_rpm, self.capacity_kw
            found["inertia_s"] = data_sheet.inertia_s(*rotor)
        return found

    def model_recovery_s(self, frequency_hz: float) -> float | None:
        """How long the model takes to recover in the load-acceptance test, if there is one."""
        step = self.load_step
        return step and data_sheet.recovery_s(self.as_unit(self.name), step, frequency_hz)

    def as_unit(self, name: str) -> Unit:
        control: Control = "vsm" if self.control == "forming-droop" else self.control
        given = self.model_dump(
            include={*PARAMETERS[control], *OPTIONS[control]}, exclude_none=True
        )
        given |= self.derived_values()
        return Unit(name=name, control=control, capacity_kw=self.capacity_kw, **given)

    def typical_response(self) -> dict[str, float | str]:
        """The values that are a preset's, or the defaults of a governor or an overload."""
        unit, given = self.as_unit(self.name), self.model_dump(exclude_none=True)
        defaults = [*PARAMETERS["diesel"] * self.is_genset]
        defaults += ["overload_s"] * (self.overload_factor > 1)
        known = given | self.derived_values()
        offered = preset_keys(self.preset, given) if self.preset else {}
        known["trips"], filled = self.trip_category, self.from_preset or ()
        return {
            **{key: v for key, v in offered.items() if key in filled and known.get(key) == v},
            **{key: getattr(unit, key) for key in defaults if key not in known},
        }
