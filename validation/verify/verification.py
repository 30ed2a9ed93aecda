"""The outcome of a verification."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events.verdict import Reason, joined, names_in
from dynamics.metrics import METRICS
from dynamics.response import Response
from planner.case.events import event_names
from planner.plan.plan import CHECKING_IN_PANDAPOWER, RUNNING_THE_YEAR, Plan
from validation.schedules.schedule import Schedule
from validation.verify import outage
from validation.verify.dark_hours import RESTART, Restarted
from validation.verify.judging import InBox, Judged, ModelResult
from validation.verify.unchecked import unchecked_clauses
from validation.verify.unverified import NO_TIE, NOT_VERIFIED, behind

if TYPE_CHECKING:
    import pandas as pd

#: The checks that run only when asked for. Their failure fails the verdict too.
CROSSCHECKS = ("ac", "network")
#: The name in `models` of the verdict's model over [uncertainty].
BOX = "uncertainty"
#: The columns that only `phasor` fills, each with the way to the worse of two values.
EXTREMES: dict[str, np.ufunc] = {
    "min_voltage_pu": np.fmin,
    "max_voltage_pu": np.fmax,
    "slowest_motor_pu": np.fmin,
    "at_current_limit_s": np.fmax,
    "motor_run_up_s": np.fmax,
}


@dataclass(frozen=True)
class Risk:
    """How many samples fail within these tolerances, and the 95 % interval of that share."""

    tolerances: dict[str, float]
    samples: int
    failures: int
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Verification:
    """Every model's metrics in every hour, and the verdict.

    The fields are those of the first event, which with a grid is the clean islanding. Whatever
    judges, such as `secure`, `failing`, `reason` and `usage`, covers the `others` too.
    """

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
    #: The verification of each further event.
    others: tuple[Verification, ...] = ()
    #: Whether `verify_unit_loss` has put its event in place of the case's own.
    unit_loss_alone: bool = False
    #: Of a run whose case has no [uncertainty]. It is no part of the verdict.
    risk: Risk | None = None

    @cached_property
    def first(self) -> Verification:
        """The first event alone."""
        return replace(self, others=()) if self.others else self

    @cached_property
    def by_event(self) -> dict[str, Verification]:
        """Each event alone, by its name."""
        others = (replace(each, plan=self.plan) for each in self.others)
        return {each.schedule.event.name: each for each in (self.first, *others)}

    @property
    def names_events(self) -> bool:
        """Whether the events are those that the case lists, which go by their names."""
        return bool(self.schedule.case.spec.events) and not self.unit_loss_alone

    @property
    def verdict_model(self) -> str:
        """The name in `models` of the one that gives the verdict: `phasor` or `limited`."""
        return "phasor" if "phasor" in self.models else "limited"

    @property
    def verdict(self) -> ModelResult:
        """The first event in that model."""
        return self.models[self.verdict_model]

    @property
    def simulated(self) -> bool:
        """False if the verdict needs the `phasor` model, and that could not run."""
        return self.verdict_model != "phasor" or self.phasor is not None

    @property
    def judges(self) -> list[str]:
        """The models whose failure fails the verdict."""
        further = RESTART, BOX, *CROSSCHECKS
        return [self.verdict_model, *(name for name in further if name in self.models)]

    @property
    def box(self) -> InBox | None:
        """The first event over [uncertainty], if that changes anything in this schedule."""
        return found if isinstance(found := self.models.get(BOX), InBox) else None

    @property
    def restart(self) -> Restarted | None:
        """That of the hours that go dark, if any do."""
        return found if isinstance(found := self.models.get(RESTART), Restarted) else None

    @property
    def hours(self) -> int:
        return len(self.schedule)

    def _worst(self, own: np.ndarray, key: str) -> np.ndarray:
        """The greatest of the first event's values and the same attribute of the others."""
        return np.asarray(np.max([own, *(getattr(each, key) for each in self.others)], axis=0))

    @cached_property
    def failing(self) -> Flags:
        return self._worst(np.any([self.models[x].failing for x in self.judges], axis=0), "failing")

    @cached_property
    def refuted(self) -> Flags:
        """The hours that are known to fail."""
        return self._worst(np.any([self.models[x].refuted for x in self.judges], axis=0), "refuted")

    @cached_property
    def unverified(self) -> Flags:
        """Those of the `failing` hours that have no verdict either way."""
        return self.failing & ~self.refuted

    @cached_property
    def skipped(self) -> Flags:
        """The hours in which the deadline left an event with no simulation."""
        return self._worst(self.verdict.skipped | (self.box or self.verdict).skipped, "skipped")

    @property
    def tried(self) -> Flags:
        """The hours in which the first event is tried: an islanding is not, in a dark one."""
        return ~(self.schedule.dark & self.schedule.event.opens_tie)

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
        results = self.by_event.values()
        clauses = (x for each in results for x in unchecked_clauses(each.schedule, self.plan))
        return list(dict.fromkeys(clauses))

    @property
    def outage_obstacle(self) -> str:
        """Why `survived_h` is not known; empty if it is."""
        cut = any(each.verdict.skipped.any() for each in self._islandings)
        return outage.obstacle(self.schedule) or "the time limit ran out" * cut

    @property
    def _islandings(self) -> list[Verification]:
        return [each for each in self.by_event.values() if each.schedule.event.opens_tie]

    @cached_property
    def survived_h(self) -> Indices | None:
        """For each hour, the whole hours that an island lasts from it; None if that is not known.

        It is 0 where an islanding fails, other than by lasting less than `[outage] hours`.
        """
        if self.outage_obstacle:
            return None
        fails = np.array([why not in ("", NO_TIE) for why in self.verdict.reasons])
        fails &= ~outage.marked_short(self.schedule)
        # An outage is judged at the planned values.
        for each in self._islandings:
            for name in set(each.judges[each is self.first :]) - {BOX}:
                fails |= each.models[name].failing
        fails &= self.schedule.has_grid
        return np.where(fails, 0, outage.lasting_h(self.schedule.as_given))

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
        shares = self.verdict.metrics / self.schedule.frequency_limits.as_array()
        return self._worst(np.where(np.isnan(shares), np.inf, shares), "usage")

    @cached_property
    def island_lost(self) -> Flags:
        """The hours in which the island does not come to rest, so that they have no metrics."""
        return np.asarray(~np.isfinite(self.usage).all(axis=1) & ~self.unverified & self.simulated)

    @cached_property
    def limit_usage(self) -> Floats:
        """The share used of each of `Schedule.limits`, as (hours, limits), over [uncertainty]."""
        model, shape = self.verdict, (self.hours, len(self.schedule.limits))
        own = model.usage if isinstance(model, Judged) else np.full(shape, np.inf)
        return self._worst(np.maximum(own, self.box.usage) if self.box else own, "limit_usage")

    @property
    def event(self) -> str:
        """The first event's kind, such as "islanding"; for the loss of a unit, "trip"."""
        return {"unit-loss": "trip"}.get(self.schedule.event.kind, self.schedule.event.kind)

    @cached_property
    def lost_units(self) -> list[str]:
        """For each hour, the unit whose loss is the worst; empty if there is none."""
        names, lost = [*self.schedule.names, ""], self.schedule.lost_unit
        return [""] * self.hours if lost is None else [names[n] for n in lost]

    @cached_property
    def lost_kw(self) -> Floats:
        """The power that the verdict's model loses; on a network, that of its power flow."""
        if self.phasor is None or not self.schedule.event.opens_tie:
            return self.schedule.lost_kw
        flow_kw = self.phasor.lost_kva.real
        return np.where(np.isnan(flow_kw), self.schedule.lost_kw, flow_kw)

    @cached_property
    def extremes(self) -> dict[str, Floats]:
        """What only `phasor` finds in each hour, by its column's name; NaN where none applies."""
        unknown, found = np.full(self.hours, np.nan), self.phasor
        if found is None:
            return dict.fromkeys(EXTREMES, unknown)
        # The motor that an event starts comes after the island's own, and is slowest by design.
        own = len(self.schedule.island.loads)
        motors = found.slowest_speed[:, :own], found.run_up_s[:, own:]
        arrays = found.lowest_pu, found.highest_pu, motors[0], found.at_limit_s, motors[1]
        return {
            key: np.where(self.tried, worse.reduce(values, axis=1, initial=np.nan), np.nan)
            for (key, worse), values in zip(EXTREMES.items(), arrays, strict=True)
        }

    @cached_property
    def worst_first(self) -> np.ndarray:
        """The hours, failing ones first and skipped ones last, by nearest limit and exchange."""
        usage = self.limit_usage
        if "ac" in self.models and self.phasor is None:
            in_ac = self.models["ac"].metrics / self.schedule.frequency_limits.as_array()
            usage = np.hstack([usage, np.nan_to_num(in_ac, posinf=np.inf)])
        nearness = usage.max(axis=1).round(4)
        ranks = ~self.failing, self.skipped & self.unverified, ~self.failing | self.unverified
        return np.lexsort((-np.abs(self.lost_kw), -nearness, *ranks))

    @cached_property
    def _own_usage(self) -> Floats:
        """The most of any limit; -1 in an hour that has no island for the event to start from."""
        no_island = ["islanding" in names_in(why) for why in self.verdict.reasons]
        return np.where(no_island, -1.0, self.limit_usage.max(axis=1).round(4))

    def worst_event(self, row: int) -> Verification:
        """The event that the hour fails by most, or else that comes nearest to a limit."""
        return max(
            self.by_event.values(),
            key=lambda each: (each.refuted[row], each.failing[row], each._own_usage[row]),
        )

    @cached_property
    def binding(self) -> Verification:
        """The event that fails the most hours, or else that comes nearest to a limit."""

        def severity(each: Verification) -> tuple[int, float]:
            usage = each._own_usage[~each.unverified]
            return int((each.refuted & (each._own_usage >= 0)).sum()), usage.max(initial=-1.0)

        return max(self.by_event.values(), key=severity)

    def reason(self, row: int) -> str:
        """Why the hour fails, with the event if there are several; empty if it is secure."""
        if self.others:
            worst = self.worst_event(row)
            if not (why := worst.reason(row)) or row in worst.schedule.broken_rules:
                return why
            rest = [
                x for x, each in self.by_event.items() if each is not worst and each.refuted[row]
            ]
            also = f"it also fails in {event_names(rest)}" * bool(rest)
            return joined(behind(f"in {worst.schedule.event.name}, ", why), also)
        reasons = [(name, self.models[name].reasons[row]) for name in self.judges]
        name, why = min(reasons, key=lambda each: (not each[1], each[1].startswith(NOT_VERIFIED)))
        return Reason(f"{name}: {why}", *names_in(why)) if why and name in CROSSCHECKS else why

    def table(self) -> pd.DataFrame:
        """A row for each hour, event and model, as in `verification.csv`."""
        import pandas as pd

        results = self.by_event.values()
        loses_units = any(each.event == "trip" for each in results)
        frames = []
        for each in results:
            for name, model in each.models.items():
                frame = pd.DataFrame(_columns(each, name, loses_units))
                frames.append(frame if model.covered is None else frame[model.covered])
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def _columns(found: Verification, name: str, loses_units: bool) -> dict[str, Any]:
    """Of one event in one model."""

    def known(values: Floats) -> Floats:
        return np.where(np.isfinite(values), values, np.nan).round(9) + 0.0

    model, given = found.models[name], found.schedule.as_given
    simulated = found.models["simulated"].metrics if "simulated" in found.models else np.nan
    with np.errstate(invalid="ignore"):
        errors = known(model.metrics - (np.nan if name in (BOX, RESTART) else simulated))
    columns: dict[str, Any] = {"day": given.day, "hour": given.hour, "model": name}
    columns |= dict(zip(METRICS, known(model.metrics).T, strict=True))
    columns |= {"secure": (~model.failing).astype(int), "reason": model.reasons}
    columns["grid_kw"] = given.grid_kw
    columns["secure_exchange_kw"] = found.secure_exchange_kw if model is found.verdict else np.nan
    columns |= {f"error_{key}": errors[:, k] for k, key in enumerate(METRICS)}
    columns |= dict.fromkeys(["min_voltage_pu", "max_voltage_pu", "lost_kw", "lost_kvar"], np.nan)
    if of_phasor := name == "phasor" and (phasor := found.phasor) is not None:
        columns["lost_kw"] = phasor.lost_kva.real.round(6)
        columns["lost_kvar"] = phasor.lost_kva.imag.round(6)
    if given.case.spec.protection:
        columns["shed_kw"] = given.shed_kw.round(6)
    if found.event == "trip":
        columns["lost_kw"] = found.lost_kw.round(6)
    if loses_units:
        columns["lost_unit"] = found.lost_units
    if found.box:
        columns["corner"] = found.box.places if model is found.box else ""
    columns["event"] = RESTART if model is found.restart else found.schedule.event.name
    if given.dark.any():
        columns["dark_s"] = model.found.dark_s.round(1) if isinstance(model, Restarted) else np.nan
    extremes = found.extremes.items()
    return columns | {key: values.round(9) if of_phasor else np.nan for key, values in extremes}
