"""What a study draws."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dynamics import Limits, Unit
from dynamics.arrays import Floats
from planner.case.case import Case
from planner.errors import InputError, suggest
from planner.size_limits import MAX_SAMPLES

STEPS = ("both", "perturbation", "unit")
#: For random fleets, so that each limit is the first to bind in some. Under the paper's it is
#: nearly always the qss, on which the linear models agree, and no error could change a verdict.
DEFAULT_LIMITS = Limits(nadir_hz=0.5, rocof_hz_per_s=1.0, qss_hz=0.4)
#: The same for gensets, whose RoCoF would otherwise always be the first.
GENSET_LIMITS = Limits(nadir_hz=1.5, rocof_hz_per_s=5.0, qss_hz=0.8)
PAPER_MODELS = ("taylor", "analytical")
_PAPER_KEYS = (
    *("name", "control", "capacity_kw", "inertia_s", "damping", "gain", "droop"),
    *("turbine_fraction", "time_constant_s"),
)


class Range(NamedTuple):
    low: float
    high: float
    least: float
    most: float
    logarithmic: bool = False
    #: Whether it also applies when the units come from a case.
    with_case: bool = False
    #: Whether it applies only where the `phasor` model runs.
    on_feeder: bool = False
    #: Whether it applies only with gensets, only without them, or (None) either way.
    gensets: bool | None = None


RANGES = {
    "units": Range(1, 12, 1, 50),
    "capacity_kw": Range(50, 2000, 1e-3, 1e7, logarithmic=True),
    "machine_inertia_s": Range(1, 14, 1e-3, 1000, gensets=False),
    "machine_damping": Range(0, 2, 0, 1000, gensets=False),
    "turbine_s": Range(0.3, 10, 1e-3, 1000, logarithmic=True, gensets=False),
    "turbine_fraction": Range(0.1, 0.4, 0, 1, gensets=False),
    "genset_inertia_s": Range(0.3, 1.4, 0.02, 50, gensets=True),
    "governor_gain": Range(5, 25, 0.01, 1000, logarithmic=True, gensets=True),
    "dead_time_s": Range(0.01, 0.05, 0, 10, gensets=True),
    "droop": Range(0.02, 0.08, 1e-4, 0.99),
    "gain": Range(0.8, 1.2, 1e-3, 100),
    "vsm_inertia_s": Range(2, 20, 1e-3, 1000),
    "vsm_damping": Range(0.5, 40, 1e-3, 1000, logarithmic=True),
    "converter_lag_s": Range(0.01, 0.3, 0, 1000, logarithmic=True),
    "exchange": Range(0.5, 1.5, 1e-3, 100, with_case=True),
    "loading": Range(0, 1, 0, 1, with_case=True),
    "parameter_scale": Range(0.8, 1.2, 0.01, 100, with_case=True),
    "load": Range(0.2, 1, 0, 10, on_feeder=True),
    "reactive": Range(0, 1.2, 0, 10, on_feeder=True),
}


def _described_unit(unit: Unit) -> dict[str, Any]:
    """Only the paper's keys for the paper's units, so that their checkpoints keep their names."""
    return {k: value for k, value in asdict(unit).items() if unit.beyond_paper or k in _PAPER_KEYS}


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

    def __post_init__(self) -> None:
        check_sampling(self.samples, self.seed)
        if self.case and any(unit.standby for unit in self.case.spec.units):
            # A standby set is not running when the tie opens, so it is in no sample.
            units = [unit for unit in self.case.spec.units if not unit.standby]
            spec = self.case.spec.model_copy(update={"units": units})
            object.__setattr__(self, "case", replace(self.case, spec=spec))
        if self.step not in STEPS:
            raise InputError(f"--step {self.step} is unknown. {suggest(self.step, STEPS)}")
        if not 0 <= self.spread <= 0.9:
            raise InputError(
                f"--spread must be from 0 to 0.9, not {self.spread:g}. For 20 % write 0.2."
            )
        if self.gensets and self.case:
            raise InputError("--gensets is for random fleets; a case has its own units. Remove it.")
        for name, (low, high) in self.ranges.items():
            if not self.case and name in RANGES and RANGES[name].gensets == (not self.gensets):
                raise InputError(
                    f"--range {name}: it applies only {'without' if self.gensets else 'with'}"
                    f" --gensets. {'Remove' if self.gensets else 'Add'} that, or remove the range."
                )
            if name in RANGES and RANGES[name].on_feeder and not self.on_feeder:
                raise InputError(
                    f"--range {name}: only the phasor model uses it, which needs a case with loads"
                    " and a network that is not lossless. Give such a case, or remove the option."
                )
            if name not in self.applicable:
                known = suggest(name, self.applicable)
                raise InputError(
                    f"--range {name}: no such range {'with' if self.case else 'without'} a case."
                    f" {known}"
                )
            bounds = RANGES[name]
            if not bounds.least <= low <= high <= bounds.most or (
                name == "units" and (low % 1 or high % 1)
            ):
                raise InputError(
                    f"--range {name}={low:g}:{high:g}: it must rise, and lie within "
                    f"{bounds.least:g} to {bounds.most:g}{' in whole numbers' * (name == 'units')}."
                )
        if self.case and not any(asset.unit.forms_grid for asset in self.case.assets):
            raise InputError(
                f"{self.case.source}: its fleet does not form the grid, so there is nothing to "
                "study. Add a synchronous machine that is not on standby, or a VSM with"
                " time_constant_s = 0."
            )

    @cached_property
    def load_peaks_kw(self) -> Floats:
        """The peak of each of the case's loads; NaN where it needs a profile that was not read."""
        series, loads = (self.case.series, self.case.spec.loads) if self.case else ({}, [])
        return np.array(
            [
                np.max(series.get(load.profile, np.nan)) if load.peak_kw is None else load.peak_kw
                for load in loads
            ]
        )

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
    def applicable(self) -> list[str]:
        general = [name for name, each in RANGES.items() if not each.on_feeder]
        if self.case:
            of_feeder = [name for name in RANGES if name not in general] * self.on_feeder
            return [name for name in general if RANGES[name].with_case] + of_feeder
        drawn = (name for name in general if RANGES[name].gensets in (None, self.gensets))
        return [name for name in drawn if name != "parameter_scale"]

    @property
    def real_equipment(self) -> bool:
        """Whether a sample may have a genset, a deadband, an overload or a relay."""
        if not (case := self.case):
            return self.gensets
        return any(a.unit.beyond_paper for a in case.assets) or bool(case.relays(case.assets))

    @property
    def has_closed_form(self) -> bool:
        """Whether any fleet can be without an isochronous set."""
        formers = [a for a in (self.case.assets if self.case else ()) if a.unit.forms_grid]
        isochronous = [asset for asset in formers if asset.unit.droop == 0]
        always = any(asset.spec.existing for asset in isochronous) or isochronous == formers
        return not (isochronous and always)

    def range(self, name: str) -> tuple[float, float]:
        return self.ranges.get(name, RANGES[name][:2])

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
        """All that decides a sample, given its number."""
        return {
            "seed": self.seed,
            "case": self.case.name if self.case else None,
            "units": (
                [
                    _described_unit(asset.unit)
                    | {
                        "existing": asset.spec.existing,
                        "floor_kw": asset.spec.floor_kw,
                    }
                    for asset in self.case.assets
                ]
                if self.case
                else None
            ),
            "frequency_hz": self.case.spec.frequency_hz if self.case else None,
            "ranges": {name: self.range(name) for name in self.applicable},
            "step": self.step,
            "spread": self.spread,
            "limited": self.limited,
            "limits": asdict(self.judged_by),
            **self._described_feeder(),
            **self._described_equipment(),
        }

    def _described_equipment(self) -> dict[str, Any]:
        relays = self.case.relays(self.case.assets) if self.case else []
        found = {"gensets": self.gensets, "relays": [asdict(relay) for relay in relays]}
        return {key: value for key, value in found.items() if value}

    def _described_feeder(self) -> dict[str, Any]:
        """Nothing without one, so that the checkpoints of such a study keep their names."""
        if not self.case or not self.on_feeder:
            return {}
        tables = self.case.spec.model_dump(
            include={"grid", "network", "loads", "units"},
            exclude={"units": {"__all__": {"from_preset"}}},
            by_alias=True,
            exclude_defaults=True,
        )
        voltages = asdict(self.case.voltage_limits)
        return {"feeder": tables | {"peaks_kw": self.load_peaks_kw.tolist(), "voltages": voltages}}

    def command(self) -> str:
        """The command that draws the same samples."""
        words = [
            "islandproof",
            "study",
            *(self.case_arguments or ([self.case.source] if self.case else [])),
        ]
        if self.limits and not self.case_arguments:
            words += [
                word
                for key, value in asdict(self.limits).items()
                for word in ("--set", f"limits.{key}={value}")
            ]
        words += ["--seed", str(self.seed)]
        words += [
            word
            for name, (low, high) in self.ranges.items()
            for word in ("--range", f"{name}={low!r}:{high!r}")
        ]
        words += ["--step", self.step] * (self.step != "both") + ["--limited"] * self.limited
        words += ["--gensets"] * self.gensets
        return shlex.join(
            words + ["--spread", repr(self.spread)] * (not math.isclose(self.spread, 0.2))
        )
