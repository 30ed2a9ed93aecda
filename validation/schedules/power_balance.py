"""Whether another tool's schedule supplies the case's loads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Case
from planner.case.schema.load_spec import LoadSpec
from planner.errors import listing
from planner.plan.operating_rules import Excess, balance
from validation.schedules.rounding import rounding_of
from validation.schedules.schedule import Schedule
from validation.schedules.schedule_loads import profile_kw
from validation.schedules.timeline import Timeline

#: The share of the power that another tool may count as lost, on one bus and on a network.
_LOSSES_ON_ONE_BUS, _LOSSES_ON_A_NETWORK = 0.05, 0.25
_SLACK_OF_LOAD = 1e-3
_TRACE_KW = 1e-3
#: A schedule's own loads may be another year's, and so differ in energy by this share.
_OTHER_YEAR = 0.1
#: Powers that are this many times too small or too large are in another unit than kW.
_OTHER_UNIT = 50


class PowerBalance:
    """`excesses` fail their hours, and `unchecked` is what could not be told."""

    def __init__(
        self, schedule: Schedule, timeline: Timeline, error_kw: float, loss_kw: Floats | float
    ) -> None:
        self._case, self._timeline = schedule.case, timeline
        self._stated_kw: Mapping[str, Floats] = schedule.stated_load_kw
        self._supply_kw = schedule.grid_kw + schedule.output_kw.sum(axis=1)
        self._carried_kw = np.maximum(self._supply_kw, schedule.output_kw.clip(min=0).sum(axis=1))
        self._error_kw, self._loss_kw = error_kw, loss_kw
        #: The loads that may be cut by any part.
        self._cut = [x for x in self._case.spec.loads if x.curtailable and schedule.off_grid]
        self.unchecked: list[str] = []
        self.excesses: list[Excess] = []
        unmet_kw = 0.0 if schedule.unmet_kw is None else schedule.unmet_kw
        unmet_kw = unmet_kw - self._curtailable_kw(self._cut)
        if (unmet := unmet_kw > _TRACE_KW).any():
            # The island that is simulated would carry less than the site asks for.
            rule = "{by} kW of the load is unmet"
            self.excesses.append(Excess(rule, [""], unmet_kw, _TRACE_KW))
            kwh = unmet_kw[unmet].sum() * timeline.step_h
            self.unchecked.append(f"the schedule itself reports {kwh:,.6g} kWh of unmet load")
        if not self._case.spec.loads:
            self.unchecked.append("the case has no loads, so the power balance was not checked")
        else:
            self.excesses += [*self._balance(), *self._own_loads(), *self._magnitude()]

    def _demand_kw(self, load: LoadSpec) -> Floats:
        """NaN where the case does not tell it."""
        known_kw = self._timeline.from_series(profile_kw(self._case, load))
        return np.where(self._timeline.in_whole_hour, known_kw, np.nan)

    def _curtailable_kw(self, loads: list[LoadSpec]) -> Floats:
        each_kw = (np.nan_to_num(self._demand_kw(load)) for load in loads if load in self._cut)
        return sum(each_kw, np.zeros(len(self._timeline)))

    def _whole_days(self, values: Floats) -> Floats:
        """The mean of each whole day, in all its rows; NaN in other rows."""
        means = np.full(len(values), np.nan)
        for rows in filter(self._timeline.is_whole_day, self._timeline.runs(by_day=True)):
            means[rows] = values[rows].mean()
        return means

    def _balance(self) -> Iterator[Excess]:
        case, stated_kw = self._case, self._stated_kw
        others = [load for load in case.spec.loads if load.name not in stated_kw]
        demands_kw = [self._demand_kw(load) for load in others]
        zero = np.zeros(len(self._timeline))
        left_kw = self._supply_kw - sum(stated_kw.values(), zero)
        surplus_kw = (self._timeline.hourly_means(left_kw) if others else left_kw) - sum(demands_kw)
        surplus_kw += (-surplus_kw).clip(0, cut_kw := self._curtailable_kw(others))
        shift_kw = sum((load.flexible_share * self._demand_kw(load) for load in others), zero)
        allowed_kw = self._error_kw + _SLACK_OF_LOAD * np.abs(self._supply_kw)
        allowed_kw += sum(rounding_of(kw, kw.max()) for kw in stated_kw.values())
        share = _LOSSES_ON_A_NETWORK if case.spec.network else _LOSSES_ON_ONE_BUS
        loss_kw = share * self._timeline.hourly_means(self._carried_kw)

        if unknown := np.isnan(surplus_kw).sum():
            self.unchecked.append(
                f"the power balance was not checked in {unknown:,} hours, for which the case's"
                " loads could not be found"
            )
        # A load that is not known still draws no less than nothing.
        below_kw = -left_kw if stated_kw else zero
        short_kw = np.where(np.isnan(surplus_kw), below_kw, -surplus_kw - shift_kw)
        over_kw = np.nan_to_num(surplus_kw - shift_kw)
        yield from balance(short_kw, over_kw, allowed_kw, loss_kw)
        if shift_kw.any():
            # What is shifted out of one hour must be served in another of that day.
            in_range = np.maximum(short_kw, over_kw - loss_kw) <= allowed_kw
            mean_kw = np.nan_to_num(self._whole_days(np.where(in_range, surplus_kw, np.nan)))
            mean_kw *= ~cut_kw.any()  # what is cut cannot be told from what is shifted
            most_kw = np.nan_to_num(self._whole_days(allowed_kw + loss_kw * (mean_kw > 0)))
            rule = "the day's supply and demand differ by {by} kWh"
            yield Excess(rule, [""], 24 * np.abs(mean_kw), 24 * most_kw)
            over_kw = np.maximum(over_kw, mean_kw)
        lost_kw = (over_kw - self._loss_kw) * (over_kw <= allowed_kw + loss_kw)
        # The `phasor` model finds the true losses, and has its own say.
        if (lost_kw > allowed_kw).any() and not case.needs_phasor:
            self.unchecked.append(
                f"a surplus of up to {lost_kw.max():,.3g} kW was taken to be losses"
            )

    def _own_loads(self) -> Iterator[Excess]:
        """The schedule's own load columns, against the case's profiles."""
        differing, unknown, stated_kw, case_kw = [], [], [], []
        for load in (x for x in self._case.spec.loads if x.name in self._stated_kw):
            own_kw, demand_kw = self._stated_kw[load.name], self._demand_kw(load)
            case_kw.append(np.nan_to_num(demand_kw))
            allowed_kw = rounding_of(own_kw, own_kw.max()) + _SLACK_OF_LOAD * case_kw[-1]
            own_kw = self._timeline.hourly_means(own_kw)
            size = np.positive if load in self._cut else np.abs
            beyond_kw = size(own_kw - demand_kw) - load.flexible_share * demand_kw
            beyond_kw = np.fmax(beyond_kw, size(self._whole_days(own_kw - demand_kw)))
            differing += [load.name] * bool((beyond_kw > allowed_kw).any())
            unknown += [load.name] * bool(np.isnan(demand_kw).any())
            own_kw = np.fmax(own_kw, demand_kw) if load in self._cut else own_kw
            stated_kw.append(own_kw * ~np.isnan(demand_kw))
        if unknown:
            self.unchecked.append(
                f"the schedule's power for {listing(unknown)} could not be compared with the case's"
            )
        if not differing:
            return
        ratio = np.sum(stated_kw) / (np.sum(case_kw) or 1.0)
        # On a network the columns are what is simulated, so they may be any loads at all.
        if abs(ratio - 1) > _OTHER_YEAR and not self._case.needs_phasor:
            rule = (
                f"the schedule's loads are {{by}} kW from the case's ({ratio:.1%} of their energy)"
            )
            differ_kw = np.abs(np.sum(stated_kw, axis=0) - np.sum(case_kw, axis=0))
            yield Excess(rule, [""], differ_kw, self._error_kw)
        else:
            self.unchecked.append(
                f"the schedule's power for {listing(differing)} is not the case's, whose own loads"
                " were not checked"
            )

    def _magnitude(self) -> Iterator[Excess]:
        """Even where its hours are not known, a schedule in MW or in W shows by its size."""
        least_kw, peak_kw = _load_range_kw(self._case)
        most_kw = float(np.abs(self._supply_kw).max())
        whole_day = len(self._timeline) * self._timeline.step_h >= 24
        if _OTHER_UNIT * most_kw < (peak_kw if whole_day else least_kw):
            rule = f"the supply is never above {most_kw:,.4g} kW, but the case's loads reach"
        elif most_kw > _OTHER_UNIT * peak_kw > 0:
            rule = f"the supply reaches {most_kw:,.6g} kW, but the case's loads are never above"
        else:
            return
        rule += f" {peak_kw:,.6g} kW. Give every power in kW"
        yield Excess(rule, [""], np.ones(len(self._timeline)))


def _load_range_kw(case: Case) -> tuple[float, float]:
    """The least and the greatest total load; NaN if the case does not tell."""
    series = [profile_kw(case, load) for load in case.spec.loads]
    if known := [kw for kw in series if kw is not None] * all(kw is not None for kw in series):
        return float(np.sum(known, axis=0).min()), float(np.sum(known, axis=0).max())
    return np.nan, sum(np.nan if x.peak_kw is None else x.peak_kw for x in case.spec.loads)
