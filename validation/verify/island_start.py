"""The island at rest in each hour, from which every event but an islanding starts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events.verdict import Reason, names_in
from dynamics.metrics import NEGLIGIBLE_KW, OVERLOAD_TOLERANCE
from dynamics.network.power_flow import power_flow
from dynamics.response import Response
from planner.errors import listing
from planner.plan.at_rest import balanced
from validation.schedules.schedule import Schedule
from validation.verify.dark_hours import as_restarted
from validation.verify.judging import Judged
from validation.verify.models.phasor_verdict import gap_words, unexplained_kw, with_more_load
from validation.verify.unverified import NOT_VERIFIED, behind
from validation.verify.verification import Verification

_RESTORED = "a controller is assumed to restore the frequency after the islanding"


@dataclass(frozen=True)
class IslandStart:
    given: Schedule
    #: A row for each hour, with no exchange and no armed loads. Then a second row for each hour
    #: whose supply contradicts its loads, with those scaled to match.
    points: Schedule
    #: The row of `given` that each of those comes from.
    rows: Indices
    #: By that row, why an hour has no island to start from.
    faults: dict[int, str]
    notes: tuple[str, ...]
    unchecked: tuple[str, ...]

    @classmethod
    def of(cls, given: Schedule, islanding: Verification | None) -> IslandStart:
        """From the plan's hour after an islanding, or else from where the clean one settled.

        With no grid, from the schedule.
        """
        if planned := given.after_islanding():
            return cls._as_planned(given, planned, islanding)
        rows, gap_kw = np.arange(len(given)), np.zeros(len(given))
        verdict = islanding.verdict if islanding else None
        settled = verdict.response if isinstance(verdict, Judged) else None
        if on_network := given.case.needs_phasor and not given.phasor_obstacle:
            flow = power_flow(given.island, given.operating_points.drawn_kva(given.island))
            gap_kw = unexplained_kw(given, flow.grid_kva) * np.isfinite(flow.grid_kva)
            gap_kw[list(given.broken_rules)] = 0.0
        hours, gap_kw = given.take(rows), gap_kw * ~given.dark
        if len(twice := np.flatnonzero(gap_kw)):
            rows = np.append(rows, twice)
            hours = with_more_load(given, rows, np.append(np.zeros(len(given)), gap_kw[twice]))
            if settled is not None:
                scaled = hours.take(np.arange(len(given), len(rows))).simulate(True)
                settled = Response.joined([settled, scaled])
        if islanding and islanding.restart:
            hours = as_restarted(hours, islanding.restart, rows)
        connected = np.abs(hours.grid_kw) + hours.shed_kw > 100 * NEGLIGIBLE_KW
        connected &= settled is not None
        points = _at_rest(hours, settled, connected, on_network=on_network)

        faults = _overloads(points, rows, points.fleets.forming) if on_network else {}
        if verdict is not None:
            failing = np.flatnonzero(connected[: len(given)] & verdict.failing).tolist()
            faults |= {row: _no_island(verdict.reasons[row]) for row in failing}
        faults = {row: why for row, why in faults.items() if row not in given.broken_rules}
        notes, unchecked = gap_words(given, gap_kw)
        return cls(
            given, points, rows, faults, notes, (*unchecked, *[_RESTORED] * bool(connected.any()))
        )

    @classmethod
    def _as_planned(
        cls, given: Schedule, hours: Schedule, islanding: Verification | None
    ) -> IslandStart:
        rows, on_network = np.arange(len(given)), given.case.needs_phasor
        points = _at_rest(hours, None, np.zeros(len(rows), dtype=bool), on_network=on_network)
        # The batteries also give their share of the losses for the whole hour.
        points = replace(points, connected_kw=hours.connected_kw)
        faults = _overloads(points, rows, points.fleets.forming | (points.output_kw > 0))
        for breach in given.island_broken:
            faults |= {n: Reason(breach.words(n), "islanded_hour") for n in breach.rows.tolist()}
        if islanding is not None:
            failing = np.flatnonzero(islanding.verdict.failing).tolist()
            faults |= {row: _no_island(islanding.verdict.reasons[row]) for row in failing}
        faults = {row: why for row, why in faults.items() if row not in given.broken_rules}
        return cls(given, points, rows, faults, (), _without_critical_loads(given, hours))


def _without_critical_loads(given: Schedule, island: Schedule) -> tuple[str, ...]:
    """The clause that counts the hours whose events are tried without some critical load."""
    assert given.load_kw is not None
    assert island.load_kw is not None
    loads = given.case.spec.loads
    off = (island.load_kw <= NEGLIGIBLE_KW) & (given.load_kw > 100 * NEGLIGIBLE_KW)
    off &= [load.is_critical and load.flexible_share < 1 for load in loads]
    if not (count := int(off.any(axis=1).sum())):
        return ()
    names = listing(load.name for load, own in zip(loads, off.T, strict=True) if own.any())
    hours = f"{count:,} hour{'s' * (count > 1)}"
    return (f"in {hours} the island does not supply all its critical loads ({names})",)


def _no_island(why: str) -> str:
    if why.startswith(NOT_VERIFIED):
        return behind("in the islanding before it, ", why)
    return Reason(f"the islanding before it fails: {why}", "islanding", *names_in(why))


def _at_rest(
    hours: Schedule, settled: Response | None, connected: Flags, *, on_network: bool
) -> Schedule:
    output_kva = hours.output_kw + 1j * hours.running_kvar
    root_pu, start_pu = np.ones(len(hours)), None
    if settled is not None:
        rests = connected & settled.settled
        output_kva[rests] = settled.settled_kva[rests]
    load_kw = hours.load_kw
    if load_kw is not None and hours.armed is not None:
        load_kw = load_kw * (1 - hours.armed)
    island = replace(
        hours.disarmed(),
        grid_kw=np.zeros(len(hours)),
        load_kw=load_kw,
        connected_kw=hours.output_kw if hours.connected_kw is None else hours.connected_kw,
    )
    if on_network:
        if settled is not None:
            root_pu[connected] = np.abs(settled.settled_phasor_pu[connected, 0])
        output_kva, start_pu = balanced(
            island.island,
            replace(island.operating_points, output_kva=output_kva),
            island.fleets.forming,
            _range_kw(island),
            np.nan_to_num(root_pu, nan=1.0),
        )
        start_pu[np.isnan(root_pu)] = np.nan
    return replace(
        island, output_kw=output_kva.real, reactive_kvar=output_kva.imag, start_pu=start_pu
    )


def _range_kw(hours: Schedule) -> tuple[Floats, Floats]:
    floor_kw = hours.per_unit("floor_kw") if hours.floor_kw is None else hours.floor_kw
    return floor_kw, hours.available_kw


def _overloads(points: Schedule, rows: Indices, judged: Flags) -> dict[int, str]:
    """The hours whose island is at rest only with a unit above its available power."""
    over_kw = (points.output_kw - points.available_kw) * judged
    beyond = over_kw > OVERLOAD_TOLERANCE * points.per_unit("capacity_kw")
    return {
        int(rows[n]): Reason(
            f"before the event {points.names[unit]} must give {over_kw[n, unit]:.3g} kW more than"
            " is available, to supply the island with its losses",
            "overload",
        )
        for n, unit in np.argwhere(beyond)
    }
