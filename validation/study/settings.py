"""What a study draws."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from dynamics import Limits
from planner.case.case import Case
from planner.errors import InputError, suggest
from planner.size_limits import MAX_SAMPLES

STEPS = ("both", "perturbation", "unit")
#: For random fleets, so that each limit is the first to bind in some. Under the paper's it is
#: nearly always the qss, on which the linear models agree, and no error could change a verdict.
DEFAULT_LIMITS = Limits(nadir_hz=0.5, rocof_hz_per_s=1.0, qss_hz=0.4)


class Range(NamedTuple):
    low: float
    high: float
    least: float
    most: float
    logarithmic: bool = False
    #: Whether it also applies when the units come from a case.
    with_case: bool = False


RANGES = {
    "units": Range(1, 12, 1, 50),
    "capacity_kw": Range(50, 2000, 1e-3, 1e7, logarithmic=True),
    "machine_inertia_s": Range(1, 14, 1e-3, 1000),
    "machine_damping": Range(0, 2, 0, 1000),
    "turbine_s": Range(0.3, 10, 1e-3, 1000, logarithmic=True),
    "turbine_fraction": Range(0.1, 0.4, 0, 1),
    "droop": Range(0.02, 0.08, 1e-4, 0.99),
    "gain": Range(0.8, 1.2, 1e-3, 100),
    "vsm_inertia_s": Range(2, 20, 1e-3, 1000),
    "vsm_damping": Range(0.5, 40, 1e-3, 1000, logarithmic=True),
    "converter_lag_s": Range(0.01, 0.3, 0, 1000, logarithmic=True),
    "exchange": Range(0.5, 1.5, 1e-3, 100, with_case=True),
    "loading": Range(0, 1, 0, 1, with_case=True),
    "parameter_scale": Range(0.8, 1.2, 0.01, 100, with_case=True),
}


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

    def __post_init__(self) -> None:
        if not 1 <= self.samples <= MAX_SAMPLES:
            raise InputError(f"--samples must be from 1 to {MAX_SAMPLES:,}, not {self.samples:,}.")
        if self.seed < 0:
            raise InputError(f"--seed must be 0 or more, not {self.seed}.")
        if self.step not in STEPS:
            raise InputError(f"--step {self.step} is unknown. {suggest(self.step, STEPS)}")
        if not 0 <= self.spread <= 0.9:
            raise InputError(
                f"--spread must be from 0 to 0.9, not {self.spread:g}. For 20 % write 0.2."
            )
        for name, (low, high) in self.ranges.items():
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
                "study. Add a synchronous machine, or a VSM with time_constant_s = 0."
            )

    @property
    def applicable(self) -> list[str]:
        if self.case:
            return [name for name, each in RANGES.items() if each.with_case]
        return [name for name in RANGES if name != "parameter_scale"]

    def range(self, name: str) -> tuple[float, float]:
        return self.ranges.get(name, RANGES[name][:2])

    @property
    def judged_by(self) -> Limits:
        return self.limits or (self.case.limits if self.case else DEFAULT_LIMITS)

    @property
    def models(self) -> list[str]:
        return ["taylor", "analytical", "simulated", *["limited"] * self.limited]

    def described(self) -> dict[str, Any]:
        """All that decides a sample, given its number."""
        return {
            "seed": self.seed,
            "case": self.case.name if self.case else None,
            "units": (
                [
                    asdict(asset.unit)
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
        }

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
        return shlex.join(
            words + ["--spread", repr(self.spread)] * (not math.isclose(self.spread, 0.2))
        )
