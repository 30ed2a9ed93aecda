"""The outcome of a verification."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events.verdict import Reason, names_in
from dynamics.metrics import METRICS
from dynamics.response import Response
from planner.plan.plan import CHECKING_IN_PANDAPOWER, RUNNING_THE_YEAR, Plan
from validation.schedules.schedule import Schedule
from validation.verify import outage
from validation.verify.judging import Judged, ModelResult
from validation.verify.unchecked import unchecked_clauses
from validation.verify.unverified import NO_TIE, NOT_VERIFIED

if TYPE_CHECKING:
    import pandas as pd

#: The checks that run only when asked for. Their failure fails the verdict too.
CROSSCHECKS = ("ac", "network")


@dataclass(frozen=True, eq=False)
class Verification:
    """Every model's metrics in every hour, and the verdict."""

    schedule: Schedule
    models: dict[str, ModelResult]
    #: What each hour's responding set could lose if no unit met a limit and no load dropped.
    linear_secure_kw: Floats
    #: For a failing hour, the greatest exchange that is secure with the same dispatch. With
    #: loads armed it is the nearest, which may be a greater import.
    secure_exchange_kw: Floats
    clipped: Flags
    #: Per engine, how many hours were run again, and the greatest difference: `phasor` with
    #: tighter tolerances, and the others in python-control.
    reference: dict[str, dict[str, float]]
    notes: tuple[str, ...] = ()
    plan: Plan | None = None
    #: The AC power flow of each hour, and the network simulation of some.
    power_flow: pd.DataFrame | None = None
    network_runs: list[dict[str, Any]] | None = None
    #: Every hour in the `phasor` model, without curves; None where that model did not run.
    phasor: Response | None = None
    #: Whether the deadline passed, so that a secure exchange may not have been looked for.
    cut_short: bool = False

    @property
    def verdict_model(self) -> str:
        """The name in `models` of the one that gives the verdict: `phasor` or `limited`."""
        return "phasor" if "phasor" in self.models else "limited"

    @property
    def simulated(self) -> bool:
        """False if the verdict needs the `phasor` model, and that could not run."""
        return self.verdict_model != "phasor" or self.phasor is not None

    @property
    def judges(self) -> list[str]:
        """The models whose failure fails the verdict."""
        return [self.verdict_model, *(name for name in CROSSCHECKS if name in self.models)]

    @property
    def hours(self) -> int:
        return len(self.schedule)

    @cached_property
    def failing(self) -> Flags:
        return np.asarray(np.any([self.models[name].failing for name in self.judges], axis=0))

    @cached_property
    def unverified(self) -> Flags:
        """Those of the `failing` hours that have no verdict either way."""
        return self.failing & ~np.any([self.models[name].refuted for name in self.judges], axis=0)

    @property
    def skipped(self) -> Flags:
        """The hours that the deadline left with no simulation."""
        return self.models[self.verdict_model].skipped

    @property
    def secure_hours(self) -> int:
        return int((~self.failing).sum())

    @property
    def secure(self) -> bool:
        return self.secure_hours == self.hours and not self.proof_left_undone

    @property
    def proof_left_undone(self) -> list[str]:
        """The steps of the proof for which the run that made the plan had no time."""
        steps = RUNNING_THE_YEAR, CHECKING_IN_PANDAPOWER * (self.power_flow is None)
        return [step for step in (self.plan.left_undone if self.plan else ()) if step in steps]

    @property
    def unchecked(self) -> list[str]:
        """What the verdict does not cover, as the clauses of its line."""
        return list(dict.fromkeys(unchecked_clauses(self.schedule, self.plan)))

    @property
    def outage_obstacle(self) -> str:
        """Why `survived_h` is not known; empty if it is."""
        return outage.obstacle(self.schedule) or "the time limit ran out" * bool(self.skipped.any())

    @cached_property
    def survived_h(self) -> Indices | None:
        """For each hour, the whole hours that an island lasts from it; None if that is not known.

        It is 0 for an hour that fails, unless its only fault is to last less than `[outage] hours`.
        """
        if self.outage_obstacle:
            return None
        fails = np.array(
            [why not in ("", NO_TIE) for why in self.models[self.verdict_model].reasons]
        )
        fails &= ~outage.marked_short(self.schedule)
        fails |= np.any([self.models[name].failing for name in self.judges[1:]], axis=0)
        return np.where(fails, 0, outage.lasting_h(self.schedule))

    def outage_table(self) -> pd.DataFrame | None:
        """A row for each start, as in `outage.csv`."""
        import pandas as pd

        if self.survived_h is None:
            return None
        times = {"day": self.schedule.day, "hour": self.schedule.hour}
        return pd.DataFrame(times | {"survived_h": self.survived_h})

    @cached_property
    def usage(self) -> Floats:
        """Each of the verdict's metrics over its limit, as (hours, 3); infinite if it has none."""
        shares = self.models[self.verdict_model].metrics / self.schedule.case.limits.as_array()
        return np.where(np.isnan(shares), np.inf, shares)

    @cached_property
    def island_lost(self) -> Flags:
        """The hours in which the island does not come to rest, so that they have no metrics."""
        return np.asarray(~np.isfinite(self.usage).all(axis=1) & ~self.unverified & self.simulated)

    @cached_property
    def limit_usage(self) -> Floats:
        """The share used of each of `Schedule.limits`, as (hours, limits)."""
        model, shape = self.models[self.verdict_model], (self.hours, len(self.schedule.limits))
        return model.usage if isinstance(model, Judged) else np.full(shape, np.inf)

    @property
    def event(self) -> str:
        """What was simulated: "islanding", or "trip" for the loss of each running unit."""
        return "islanding" if self.schedule.lost_unit is None else "trip"

    @cached_property
    def lost_units(self) -> list[str]:
        """For each hour, the unit whose loss is the worst; empty if there is none."""
        names, lost = [*self.schedule.names, ""], self.schedule.lost_unit
        return [""] * self.hours if lost is None else [names[n] for n in lost]

    @cached_property
    def lost_kw(self) -> Floats:
        """The power that the verdict's model loses; on a network, that of its power flow."""
        if self.phasor is None:
            return self.schedule.lost_kw
        flow_kw = self.phasor.lost_kva.real
        return np.where(np.isnan(flow_kw), self.schedule.lost_kw, flow_kw)

    @cached_property
    def worst_first(self) -> np.ndarray:
        """The hours, failing ones first and skipped ones last, by nearest limit and exchange."""
        usage = self.limit_usage
        if "ac" in self.models and self.phasor is None:
            in_ac = self.models["ac"].metrics / self.schedule.case.limits.as_array()
            usage = np.hstack([usage, np.nan_to_num(in_ac, posinf=np.inf)])
        nearness = usage.max(axis=1).round(4)
        ranks = ~self.failing, self.skipped & self.unverified, ~self.failing | self.unverified
        return np.lexsort((-np.abs(self.lost_kw), -nearness, *ranks))

    def reason(self, row: int) -> str:
        """Why the hour fails; empty if it is secure."""
        reasons = [(name, self.models[name].reasons[row]) for name in self.judges]
        name, why = min(reasons, key=lambda each: (not each[1], each[1].startswith(NOT_VERIFIED)))
        return Reason(f"{name}: {why}", *names_in(why)) if why and name in CROSSCHECKS else why

    def table(self) -> pd.DataFrame:
        """A row for each hour and model, as in `verification.csv`."""
        import pandas as pd

        frames = []
        for name, model in self.models.items():
            frame = pd.DataFrame(
                {"day": self.schedule.day, "hour": self.schedule.hour, "model": name}
            )
            frame[list(METRICS)] = np.where(
                np.isfinite(model.metrics), model.metrics, np.nan
            ).round(9)
            frame["secure"] = (~model.failing).astype(int)
            frame["reason"] = model.reasons
            frame["grid_kw"] = self.schedule.as_given.grid_kw
            frame["secure_exchange_kw"] = (
                self.secure_exchange_kw if name == self.verdict_model else np.nan
            )
            with np.errstate(invalid="ignore"):
                errors = (model.metrics - self.models["simulated"].metrics).round(9) + 0.0
            frame[[f"error_{key}" for key in METRICS]] = np.where(
                np.isfinite(errors), errors, np.nan
            )
            frame[["min_voltage_pu", "max_voltage_pu", "lost_kw", "lost_kvar"]] = np.nan
            if name == "phasor" and (phasor := self.phasor) is not None:
                frame["min_voltage_pu"] = phasor.lowest_pu.min(axis=1).round(9)
                frame["max_voltage_pu"] = phasor.highest_pu.max(axis=1).round(9)
                frame["lost_kw"] = phasor.lost_kva.real.round(6)
                frame["lost_kvar"] = phasor.lost_kva.imag.round(6)
            if self.schedule.case.spec.protection:
                frame["shed_kw"] = self.schedule.as_given.shed_kw.round(6)
            if self.event == "trip":
                frame["lost_kw"], frame["lost_unit"] = self.lost_kw.round(6), self.lost_units
            frames.append(frame if model.covered is None else frame[model.covered])
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
