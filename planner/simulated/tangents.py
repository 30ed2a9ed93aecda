"""Tangents to the losses and to each limit of a simulated event, by finite differences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.model.settings import Cut
from planner.plan.decisions import Operation
from planner.simulated.hours import FleetHours
from planner.simulated.trials import Trial, Tried

#: Differences are taken over this share of the peak load: far above the integrator's error.
_STEP = 0.005
#: Slopes are taken again once a decision has moved by this share of the peak load.
_STALE = 0.04
#: Flexible loads beyond this many share their slopes with their neighbours.
_LOAD_GROUPS = 6
#: A limit gets a cut once this share of it is used.
_NEAR = 0.4


def loss_slopes(fleet: FleetHours, decisions: Floats) -> Floats:
    """As (decisions, hours); 0 where the power flow has no solution."""
    count, hours = decisions.shape
    steps = np.repeat(np.eye(count), hours, axis=1) * (step_kw := 1e-3 * fleet.peak_kw)
    tiled, of_hour = np.tile(decisions, count), np.tile(np.arange(hours), count)
    above, below = (fleet.loss_kw(tiled + way * steps, of_hour) for way in (1, -1))
    return np.nan_to_num((above - below).reshape(count, hours) / (2 * step_kw))


class EventTangents:
    """The *quantities* of one trial, each of which has a ceiling, and their slopes.

    They are each limit at each of its places, and then each unit's extra power, shed power, and
    lasting extra power.
    """

    def __init__(self, fleet: FleetHours, trial: Trial, chosen: Operation) -> None:
        self._fleet, self._trial, self._chosen = fleet, trial, chosen
        hours = fleet.problem.hour_count
        # A step is kept within every unit's range. The other events may pass it for a while.
        self._clipped = not trial.event.is_step
        self._limits = [limit for limit in trial.limits if limit.tangents != 0 or self._clipped]
        none = self._simulate(np.zeros((len(fleet.buses), 0)), np.arange(0)).response
        ceilings = [np.full(x.measure(none).shape[1], x.ceiling) for x in self._limits]
        self._ceilings = np.concatenate(ceilings)
        ends = np.cumsum([len(each) for each in ceilings])
        #: Where each limit's places are among the quantities.
        self._places = np.split(np.arange(ends[-1]), ends[:-1])
        count = len(self._ceilings) + 3 * len(fleet.units)
        self._values = np.full((hours, count), np.nan)
        self._slopes = np.zeros((hours, count, len(fleet.buses)))
        self._valued_at, self._sloped_at = np.full((2, len(fleet.buses), hours), np.inf)
        self._lost_kva = np.zeros(hours, dtype=complex)
        self._sure_kw = np.zeros((hours, len(fleet.units)))

    def _simulate(self, decisions: Floats, hours: Indices) -> Tried:
        states = self._fleet.states(decisions, hours, self._chosen)
        return self._trial.simulate(states, clipped=self._clipped)

    @property
    def island_lost(self) -> Flags:
        """The hours that do not settle even if no unit meets a limit, and so have no tangents."""
        return np.asarray(np.isnan(self._values).any(axis=1))

    @property
    def usage(self) -> Floats:
        """The greatest share of a limit in each hour; 2 where the island is lost."""
        shares = self._values[:, : len(self._ceilings)] / self._ceilings
        return np.nan_to_num(shares.max(axis=1), nan=2.0)

    def move_to(self, decisions: Floats, chosen: Operation, hours: Flags, doubted: Flags) -> None:
        """Simulate these `hours` if they have changed. The `doubted` get their slopes afresh."""
        fleet, before = self._fleet, self._chosen
        new_set = (chosen.responding != before.responding).any(axis=0)
        new_set |= (chosen.armed != before.armed).any(axis=0)
        moved = (abs(decisions - self._valued_at) > 1e-7).any(axis=0)
        changed, self._chosen = np.flatnonzero(hours & (new_set | moved)), chosen
        found = self._simulate(decisions[:, changed], changed)
        self._values[changed] = self._quantities(found)
        self._lost_kva[changed] = found.response.lost_kva
        self._values[~hours], self._valued_at = np.nan, np.where(hours, decisions, np.inf)
        every = np.arange(len(hours))
        self._sure_kw = self._trial.sure_kw(fleet.states(decisions, every, chosen))
        self._sloped_at[:, new_set | self.island_lost] = np.inf
        moved_kw = abs(decisions - self._sloped_at).max(axis=0)
        stale = moved_kw > np.where(doubted, 1e-7, _STALE * fleet.peak_kw)
        self._differentiate(np.flatnonzero(stale & ~self.island_lost))

    def _quantities(self, found: Tried) -> Floats:
        powers_kw = found.rise_kw, found.fall_kw, found.lasting_kw
        values = np.hstack([*(each.measure(found.response) for each in self._limits), *powers_kw])
        return np.where(np.isinf(values), np.nan, values)

    def _differentiate(self, hours: Indices) -> None:
        fleet, decisions = self._fleet, self._valued_at[:, hours]
        every = np.arange(len(decisions))
        loads = every[fleet.loads][np.argsort(fleet.buses[fleet.loads])]
        groups = [[d] for d in every[: fleet.kvar.stop]]
        groups += [list(part) for part in np.array_split(loads, _LOAD_GROUPS) if len(part)]
        # Each step adds to what is lost, so that it does not cross the corner at nothing lost.
        ways = np.where([self._lost_kva[hours].real < 0, self._lost_kva[hours].imag < 0], 1, -1)
        way = np.where(every[:, None] < fleet.kw.stop, ways[0], ways[1])
        way[fleet.loads] = -ways[0]
        steps_kw = _STEP * fleet.peak_kw * way
        shares = [np.isin(every, group)[:, None] / len(group) for group in groups]
        moved = np.hstack([decisions + share * steps_kw for share in shares])
        found = self._simulate(moved, np.tile(hours, len(groups)))
        values = self._quantities(found).reshape(len(groups), len(hours), self._values.shape[1])
        for group, value in zip(groups, values, strict=True):
            slope = (value - self._values[hours]) / steps_kw[group[0]][:, None]
            for decision in group:
                self._slopes[hours, :, decision] = slope
        # An hour that is a step away from losing the island is treated as one that does.
        self._values[hours[np.isnan(values).any(axis=(0, 2))]] = np.nan
        self._sloped_at[:, hours] = decisions

    def cuts(self, hour: int, margin: float) -> list[Cut]:
        """Cuts that aim the share `margin` inside each limit that the hour is near."""
        if np.isnan(self._values[hour]).any():
            return list(self._halving_cuts(hour))
        values, slopes, ceilings = self._values[hour], self._slopes[hour], self._ceilings
        margin += 3 * self._trial.margin
        near = values[: len(ceilings)] > _NEAR * ceilings
        for limit, places in zip(self._limits, self._places, strict=True):
            if limit.tangents:
                near[places[np.argsort(-values[places])[limit.tangents :]]] = False
        found = []
        for k in np.flatnonzero(near):
            steepest = max(abs(slopes[k]).max(), 1e-3 * ceilings[k] / self._fleet.peak_kw, 1e-12)
            ceiling = ceilings[k] * (1 - margin) / steepest
            found.append(Cut(hour, values[k] / steepest, slopes[k] / steepest, ceiling))
        return [*found, *self._room_cuts(hour, margin)]

    def _room_cuts(self, hour: int, margin: float) -> Iterator[Cut]:
        """Each responding unit's power stays within its range."""
        fleet, count = self._fleet, len(self._fleet.units)
        for place, unit in enumerate(fleet.units.tolist()):
            spec = self._trial.specs[place]
            problem, signs = fleet.problem, (1, -1, 1)[: 2 + (spec.overload_factor > 1)]
            sure_kw, gone = (
                self._sure_kw[hour, place],
                place == self._trial.lost and spec.copies == 1,
            )
            briefly = problem.short_time_kw[unit, hour] / (problem.available_kw[unit, hour] or 1)
            edges_kw = min(briefly, spec.overload_factor) * sure_kw, -spec.floor_kw, sure_kw
            responds = self._chosen.responding[unit, hour] and not gone
            for side, sign in enumerate(signs if responds else ()):
                k = len(self._ceilings) + side * count + place
                slopes = (1 + margin) * self._slopes[hour, k]
                slopes[place] += sign
                value = (1 + margin) * self._values[hour, k] + sign * self._valued_at[place, hour]
                battery = (unit, sign) if spec.storage_kwh else None
                if not self._clipped:
                    yield Cut(hour, value, slopes, edges_kw[side], battery)
                elif battery:  # only its energy
                    yield Cut(hour, min(value, edges_kw[side]), 0 * slopes, edges_kw[side], battery)

    def _halving_cuts(self, hour: int) -> Iterator[Cut]:
        """With nothing else to go by, lose half as much active and reactive power."""
        fleet, decisions, lost = self._fleet, self._valued_at[:, [hour]], self._trial.lost
        if not self._trial.event.opens_tie:
            own, output_kw = 1.0 * (np.arange(len(decisions)) == lost), decisions[lost, 0]
            for sign in (1, -1) if lost >= 0 else ():
                yield Cut(hour, sign * output_kw, sign * own, abs(output_kw) / 2)
            return
        lost_kva = fleet.drawn_kva(decisions, np.array([hour])).sum()
        kinds = (fleet.kw, lost_kva.real), (fleet.kvar, lost_kva.imag)
        for units, taken in kinds[: 1 + fleet.problem.case.needs_phasor]:
            slopes = np.zeros(len(decisions))
            slopes[units], slopes[fleet.loads] = -1, units is fleet.kw
            for sign in (1, -1):
                yield Cut(hour, sign * taken, sign * slopes, abs(taken) / 2)
