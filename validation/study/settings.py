"""What a study draws."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from dynamics import Limits
from dynamics.arrays import Floats
from dynamics.units import PARAMETERS
from planner.case.case import Asset, Case
from planner.case.no_grid import with_reference_bus
from planner.errors import InputError, suggest
from planner.size_limits import MAX_SAMPLES

STEPS = ("both", "perturbation", "unit")
#: For random fleets, so that each limit is the first to bind in some. Under the paper's it is
#: nearly always the qss, on which the linear models agree, and no error could change a verdict.
DEFAULT_LIMITS = Limits(nadir_hz=0.5, rocof_hz_per_s=1.0, qss_hz=0.4)
#: The same for gensets, whose RoCoF would otherwise always be the first.
GENSET_LIMITS = Limits(nadir_hz=1.5, rocof_hz_per_s=5.0, qss_hz=0.8)
PAPER_MODELS = ("taylor", "analytical")
_PAPER_KEYS = ("name", "control", "capacity_kw", *PARAMETERS["synchronous"])
_FEEDER_TABLES: dict[str, Any] = {
    "include": {"grid", "network", "loads", "units"},
    "exclude": {"units": {"__all__": {"from_preset"}}},
}
_Needs = Literal["", "random fleets", "turbines", "gensets", "case", "feeder", "events"]


class Range(NamedTuple):
    """A default range, the widest that may be given, and what must be drawn for it to apply."""

    low: float
    high: float
    least: float
    most: float
    needs: _Needs = "random fleets"
    logarithmic: bool = False


RANGES = {
    "units": Range(1, 12, 1, 50),
    "capacity_kw": Range(50, 2000, 1e-3, 1e7, logarithmic=True),
    "machine_inertia_s": Range(1, 14, 1e-3, 1000, "turbines"),
    "machine_damping": Range(0, 2, 0, 1000, "turbines"),
    "turbine_s": Range(0.3, 10, 1e-3, 1000, "turbines", logarithmic=True),
    "turbine_fraction": Range(0.1, 0.4, 0, 1, "turbines"),
    "genset_inertia_s": Range(0.3, 1.4, 0.02, 50, "gensets"),
    "governor_gain": Range(5, 25, 0.01, 1000, "gensets", logarithmic=True),
    "dead_time_s": Range(0.01, 0.05, 0, 10, "gensets"),
    "droop": Range(0.02, 0.08, 1e-4, 0.99),
    "gain": Range(0.8, 1.2, 1e-3, 100),
    "vsm_inertia_s": Range(2, 20, 1e-3, 1000),
    "vsm_damping": Range(0.5, 40, 1e-3, 1000, logarithmic=True),
    "converter_lag_s": Range(0.01, 0.3, 0, 1000, logarithmic=True),
    "exchange": Range(0.5, 1.5, 1e-3, 100, ""),
    "loading": Range(0, 1, 0, 1, ""),
    "parameter_scale": Range(0.8, 1.2, 0.01, 100, "case"),
    "load": Range(0.2, 1, 0, 10, "feeder"),
    "reactive": Range(0, 1.2, 0, 10, "feeder"),
    "motor_share": Range(0, 0.6, 0, 1, "events"),
    "compressors": Range(0.5, 0.5, 0, 1, "events"),
    "impedance_share": Range(0, 0.6, 0, 1, "events"),
    "current_limit_pu": Range(1.1, 1.5, 0.1, 100, "events"),
    "roll_off_slope": Range(0, 2, 0, 100, "events"),
    "roll_off_hz": Range(0.5, 2, 0, 50, "events"),
    "short_circuit_ratio": Range(10, 100, 1, 1e6, "events", logarithmic=True),
    "sags": Range(0.5, 0.5, 0, 1, "events"),
    "sag_pu": Range(0.3, 0.9, 0, 1, "events"),
    "jump_deg": Range(-10, 10, -180, 180, "events"),
    "open_delay_s": Range(0.05, 0.15, 0, 10, "events"),
    "load_step": Range(0.5, 1, 0, 10, "events"),
    "motor_start": Range(0.1, 1, 1e-3, 10, "events"),
    "start_voltage_pu": Range(0.577, 1, 0.1, 1, "events"),
    "cloud_share": Range(0.3, 0.9, 0, 1, "events"),
    "cloud_s": Range(1, 10, 0, 600, "events"),
}
_INAPPLICABLE = {
    "turbines": "it applies only without --gensets. Remove that, or remove the range.",
    "gensets": "it applies only with --gensets. Add that, or remove the range.",
    "feeder": "only the phasor model uses it, which needs a case with loads and a network that is"
    " not lossless. Give such a case, or remove the option.",
    "events": "it applies only without --no-events. Remove that, or remove the range.",
}


def _described_unit(asset: Asset) -> dict[str, Any]:
    """Only the paper's keys for the paper's units, so that their checkpoints keep their names."""
    unit, spec = asset.unit, asset.spec
    keys = {k: value for k, value in asdict(unit).items() if unit.is_nonlinear or k in _PAPER_KEYS}
    return keys | {"existing": spec.existing, "floor_kw": spec.floor_kw}


def check_sampling(samples: int, seed: int) -> None:
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"--samples must be from 1 to {MAX_SAMPLES:,}, not {samples:,}.")
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}.")


def check_sample_number(number: int) -> None:
    if not 0 <= number < MAX_SAMPLES:
        raise InputError(f"--replay must be a sample's number, from 0 to {MAX_SAMPLES - 1:,}.")


@dataclass(frozen=True)
class StudySettings:
    """`ranges` maps a name to (low, high). `limits` default to the case's, if there is one."""

    samples: int = 1000
    seed: int = 0
    case: Case | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    step: str = "both"
    spread: float = 0.2
    limited: bool = False
    search: bool = True
    limits: Limits | None = None
    #: The case and its --set options as typed, for the commands that replay a sample.
    case_arguments: tuple[str, ...] = ()
    #: Whether the machines of random fleets are diesel gensets, and not the paper's turbines.
    gensets: bool = False
    #: Whether samples on a feeder get motors and events. By default they do if the case has any,
    #: or if one of their ranges is given.
    events: bool | None = None

    def __post_init__(self) -> None:
        check_sampling(self.samples, self.seed)
        if self.case and any(unit.standby for unit in self.case.spec.units):
            # A standby set is not running when the tie opens, so it is in no sample.
            units = [unit for unit in self.case.spec.units if not unit.standby]
            spec = self.case.spec.model_copy(update={"units": units})
            object.__setattr__(self, "case", replace(self.case, spec=spec))
        if self.case and self._wants_events and not self._has_tie:
            object.__setattr__(self, "case", with_reference_bus(self.case))
        if self.events and not self.on_feeder:
            needs = self.phasor_lacks or "a case with loads and a network that is not lossless"
            raise InputError(f"--events: the phasor model runs them, and it needs {needs}.")
        if self.step not in STEPS:
            raise InputError(f"--step {self.step} is unknown. {suggest(self.step, STEPS)}")
        if not 0 <= self.spread <= 0.9:
            raise InputError(
                f"--spread must be from 0 to 0.9, not {self.spread:g}. For 20 % write 0.2."
            )
        if self.gensets and self.case:
            raise InputError("--gensets is for random fleets; a case has its own units. Remove it.")
        for name, (low, high) in self.ranges.items():
            self._check_range(name, low, high)
        if self.case and not any(asset.unit.forms_grid for asset in self.case.assets):
            raise InputError(
                f"{self.case.source}: its fleet does not form the grid, so there is nothing to "
                "study. Add a synchronous machine that is not on standby, or a VSM with"
                " time_constant_s = 0."
            )

    def _check_range(self, name: str, low: float, high: float) -> None:
        if name not in self.applicable:
            needs, known = RANGES[name].needs if name in RANGES else "", self.applicable
            why = f"no such range with{'' if self.case else 'out'} a case. {suggest(name, known)}"
            needs = "feeder" if needs == "events" and not self.on_feeder else needs
            if needs in ("feeder", "events") or not self.case:
                why = _INAPPLICABLE.get(needs, why)
            raise InputError(f"--range {name}: {why}")
        least, most, whole = RANGES[name].least, RANGES[name].most, name == "units"
        if not least <= low <= high <= most or (whole and (low % 1 or high % 1)):
            raise InputError(
                f"--range {name}={low:g}:{high:g}: it must rise, and lie within {least:g} to"
                f" {most:g}{' in whole numbers' * whole}."
            )

    @cached_property
    def load_peaks_kw(self) -> Floats:
        """The peak of each of the case's loads; NaN where it needs a profile that was not read."""
        series, loads = (self.case.series, self.case.spec.loads) if self.case else ({}, [])
        of_series = [np.max(series.get(load.profile, np.nan)) for load in loads]
        given_kw = np.array([load.peak_kw for load in loads], dtype=float)
        return np.where(np.isnan(given_kw), of_series, given_kw)

    @cached_property
    def phasor_lacks(self) -> str | None:
        """What a case with a network lacks for the `phasor` model, if anything."""
        if not self.case or not self.case.needs_phasor:
            return None
        if self.case.feeder is None:
            return "a [grid] table that names its bus"
        if np.isnan(self.load_peaks_kw).any():
            return "peak_kw, or a profile that can be read, for every load"
        return None if self.load_peaks_kw.any() else "loads"

    @property
    def on_feeder(self) -> bool:
        """Whether samples are placed on the case's feeder, and run in the `phasor` model."""
        return bool(self.case and self.case.needs_phasor and not self.phasor_lacks)

    @property
    def _has_tie(self) -> bool:
        return not self.case or any(each.opens_tie for each in self.case.events)

    @property
    def _wants_events(self) -> bool:
        if self.events is not None or not self.case:
            return bool(self.events)
        spec, given = self.case.spec, [RANGES[x].needs for x in self.ranges if x in RANGES]
        listed = not all(each.is_clean_islanding for each in spec.events)
        return listed or any(load.motor_share for load in spec.loads) or "events" in given

    @property
    def draws_events(self) -> bool:
        return self.on_feeder and self._wants_events

    @property
    def applicable(self) -> list[str]:
        drawn = ["", "random fleets", "gensets" if self.gensets else "turbines"]
        if self.case:
            drawn = ["", "case", "feeder" * self.on_feeder, "events" * self.draws_events]
        return [name for name, each in RANGES.items() if each.needs in drawn]

    @property
    def real_equipment(self) -> bool:
        """Whether a sample may have a genset, a deadband, an overload or a relay."""
        if not (case := self.case):
            return self.gensets
        return any(a.unit.is_nonlinear for a in case.assets) or bool(case.relays(case.assets))

    @property
    def has_closed_form(self) -> bool:
        """Whether any fleet can be without an isochronous set."""
        formers = [a for a in (self.case.assets if self.case else ()) if a.unit.forms_grid]
        isochronous = [asset for asset in formers if asset.unit.droop == 0]
        always = any(asset.spec.existing for asset in isochronous) or isochronous == formers
        return not (isochronous and always)

    def range(self, name: str) -> tuple[float, float]:
        default = (0, 0) if name == "sags" and not self._has_tie else RANGES[name][:2]
        return self.ranges.get(name, default)

    def within(self, name: str, share: Floats) -> Floats:
        """The values at these shares of the way through a range."""
        low, high = self.range(name)
        if RANGES[name].logarithmic and low > 0:
            return low * (high / low) ** share
        return low + (high - low) * share

    @property
    def judged_by(self) -> Limits:
        default = GENSET_LIMITS if self.gensets else DEFAULT_LIMITS
        return self.limits or (self.case.limits if self.case else default)

    @property
    def models(self) -> list[str]:
        # Only `limited` sees a case's deadbands, overloads and relays.
        limited = self.limited or bool(self.case and self.real_equipment)
        upper = ["limited", "phasor"] if self.on_feeder else ["limited"] * limited
        return [*PAPER_MODELS * self.has_closed_form, "simulated", *upper]

    def described(self) -> dict[str, Any]:
        """The settings that decide the samples, for `study.json` and the checkpoints' names."""
        case = self.case
        found: dict[str, Any] = {
            "seed": self.seed,
            "case": case and case.name,
            "units": case and [_described_unit(asset) for asset in case.assets],
            "frequency_hz": case and case.spec.frequency_hz,
            "ranges": {name: self.range(name) for name in self.applicable},
            **{key: getattr(self, key) for key in ("step", "spread", "limited")},
            "limits": asdict(self.judged_by),
        }
        # The rest only where it applies, so that other studies' checkpoints keep their names.
        if case and self.on_feeder:
            tables = case.spec.model_dump(**_FEEDER_TABLES, by_alias=True, exclude_defaults=True)
            peaks_kw, voltages = self.load_peaks_kw.tolist(), asdict(case.voltage_limits)
            found["feeder"] = tables | {"peaks_kw": peaks_kw, "voltages": voltages}
        if case and self.draws_events:
            # What is stated is kept, even if it is the default.
            stated = [sorted(load.model_fields_set) for load in case.spec.loads]
            found["stated"] = {"ranges": sorted(self.ranges), "loads": stated}
        relays = [asdict(relay) for relay in case.relays(case.assets)] if case else []
        return found | {k: v for k, v in {"gensets": self.gensets, "relays": relays}.items() if v}

    def command(self) -> str:
        """The command that draws the same samples."""
        words = ["islandproof", "study", *self.case_arguments]
        if not self.case_arguments:
            words += [self.case.source] if self.case else []
            for key, value in asdict(self.limits).items() if self.limits else ():
                words += ["--set", f"limits.{key}={value}"]
        words += ["--seed", str(self.seed)]
        for name, (low, high) in self.ranges.items():
            words += ["--range", f"{name}={low!r}:{high!r}"]
        words += ["--step", self.step] * (self.step != "both") + ["--limited"] * self.limited
        words += ["--gensets"] * self.gensets
        words += {True: ["--events"], False: ["--no-events"], None: []}[self.events]
        words += ["--spread", repr(self.spread)] * (not math.isclose(self.spread, 0.2))
        return shlex.join(words)
