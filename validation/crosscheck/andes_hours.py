"""Simulate each event in chosen hours of a schedule in ANDES, as one more model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from dynamics.events.verdict import Reason
from dynamics.metrics import METRICS
from planner.errors import InputError
from planner.extras import require
from planner.progress import Progress
from validation.crosscheck.andes_gaps import acting
from validation.crosscheck.andes_record import Record, record_of
from validation.crosscheck.andes_verdict import AGREEMENT_PU, AGREEMENT_SHARE
from validation.schedules.schedule import Schedule
from validation.verify.judging import ModelResult, breaches
from validation.verify.verification import Verification

MAPPING_LIMITS = (
    "ANDES runs its own machines, exciters, turbine governors, transformers and motors on the same"
    " data. For a genset's governor, a regulator's roll-off, a deadband and a converter that"
    " follows the grid it solves our equations, as it has none like them. It has no current limit,"
    " no cessation and no cloud, and it does not judge stored energy."
)
_EARLIER_MAPPING = (
    "The ANDES results were saved by an earlier version, with cruder converters and no voltage"
    " droop. Run `verify --network` to replace them."
)
_MAPPING = 2
#: How many hours are simulated by default in the first event, and in each other.
_DEFAULT_HOURS = (3, 1)


def check_network(
    found: Verification,
    hours: Sequence[tuple[int, int]] = (),
    *,
    constant_power: bool = True,
    progress: Progress | None = None,
) -> Verification:
    """Run each event in ANDES in these (day, hour)s, by default some of its worst.

    Loads keep their power when the voltage falls, or else their impedance.
    """
    schedule = found.schedule
    if found.unit_loss_alone:
        raise InputError("--network checks the case's own events. Run it without --event trip.")
    if schedule.case.feeder is None:
        raise InputError(
            f"{schedule.case.source}: --network needs a [network] table, and grid.bus if it has"
            " lines. Add them, or leave out --network."
        )
    if schedule.load_kw is None:
        raise InputError(
            "--network needs each hour's loads. Give the case [[loads]], and leave"
            " network.lossless false."
        )
    require("andes", "andes", "--network")
    runs, given = [], _given_rows(schedule, hours)
    chosen = [
        (each, row)
        for n, each in enumerate(found.by_event.values())
        for row in given or _worst_rows(each, _DEFAULT_HOURS[n > 0])
        if each.tried[row]
    ]
    if not chosen:
        raise InputError(
            "--network checks no restart, and these hours all go dark. Name a seamless hour, or"
            " leave out --network."
        )
    for count, (each, row) in enumerate(chosen, 1):
        run = {"row": row, "day": int(schedule.day[row]), "hour": int(schedule.hour[row])}
        named: Record = {"event": each.schedule.event.name} if found.names_events else {}
        if progress:
            progress(f"Simulating {_when(found, run | named)} in ANDES ({count} of {len(chosen)})")
        record = run | named | {"mapping": _MAPPING} | record_of(each, row, constant_power)
        # The report draws the curves of the first event.
        unused = () if each is found.first else ("time_s", "deviation_hz")
        runs.append({key: value for key, value in record.items() if key not in unused})
    return with_network_runs(found, runs)


def _given_rows(schedule: Schedule, hours: Sequence[tuple[int, int]]) -> list[int]:
    rows = []
    for day, hour in hours:
        matches = np.flatnonzero((schedule.day == day) & (schedule.hour == hour))
        if not len(matches):
            raise InputError(
                f"The schedule has no day {day} hour {hour}. Days run from 1 to"
                f" {schedule.day.max()}, hours from 0 to 23."
            )
        rows.append(int(matches[0]))
    return list(dict.fromkeys(rows))


def _worst_rows(found: Verification, count: int) -> list[int]:
    """The worst hours of one event, and the worst of those that ANDES can be compared in."""
    schedule, ranked, points = found.schedule, found.worst_first, found.schedule.operating_points
    reactive_kvar = np.abs((points.load_kva.sum(axis=1) - points.output_kva.sum(axis=1)).imag)
    # Many hours tie at a limit, so the worst export, drop and reactive exchange come first.
    firsts = *ranked[:1], *ranked[schedule.grid_kw[ranked] < 0][:1]
    firsts += *ranked[schedule.shed_kw[ranked] > 0][:1], reactive_kvar.argmax()
    rows, phasor = list(dict.fromkeys(map(int, (*firsts, *ranked)))), found.phasor
    rows = [row for row in rows if found.tried[row]]
    comparable = (
        row
        for row in rows
        if phasor is None or not acting(schedule.island, points.take(row), phasor.take([row]))
    )
    return list(dict.fromkeys([*rows[:count], *islice(comparable, count)]))


def _when(found: Verification, run: Record) -> str:
    return found.schedule.when(run["row"]) + f" ({run.get('event')})" * ("event" in run)


def with_network_runs(found: Verification, runs: list[Record]) -> Verification:
    current = all(run.get("mapping") == _MAPPING for run in runs)
    notes = [MAPPING_LIMITS if current else _EARLIER_MAPPING, *_agreement(runs)]
    by_event, results = found.by_event, []
    for name, each in by_event.items():
        own = [run for run in runs if run.get("event", found.schedule.event.name) == name]
        notes += [note for run in own for note in _notes(each, run)]
        results.append(_with_model(each, own))
    first, *others = results
    return replace(first, others=tuple(others), network_runs=runs, notes=(*found.notes, *notes))


def _with_model(found: Verification, runs: list[Record]) -> Verification:
    """An hour that is not comparable neither passes nor fails in ANDES."""
    metrics, reasons = np.full((found.hours, 3), np.nan), [""] * found.hours
    covered = np.zeros(found.hours, dtype=bool)
    for run in (run for run in runs if run["reason"] or "not_comparable" not in run):
        row = run["row"]
        covered[row], reasons[row] = True, Reason(run["reason"], *run.get("broken", ()))
        metrics[row] = [run.get("metrics", {}).get(key, np.nan) for key in METRICS]
    model = {"network": ModelResult(metrics, reasons, covered)} if covered.any() else {}
    return replace(found, models=found.models | model)


def _agreement(runs: list[Record]) -> Iterator[str]:
    if compared := [run for run in runs if "phasor_difference" in run]:
        share = max(run["phasor_difference"] for run in compared)
        gap_pu = max(run["phasor_difference_pu"] for run in compared)
        verb = "agree to" if share <= AGREEMENT_SHARE and gap_pu <= AGREEMENT_PU else "differ by"
        yield (
            f"ANDES and phasor {verb} {100 * share:.2f} % in nadir, RoCoF and qss, and"
            f" {gap_pu:.5f} p.u. in voltage. An hour fails in ANDES when it is more than"
            f" {100 * AGREEMENT_SHARE:g} % or {AGREEMENT_PU:g} p.u. past a limit."
        )


def _notes(found: Verification, run: Record) -> Iterator[str]:
    if why := run.get("not_comparable"):
        yield f"In {_when(found, run)}, ANDES is not comparable with phasor, because {why}."
    # What could trip a relay although the verdict, on the centre of inertia, does not count it.
    limits = found.schedule.frequency_limits
    allowed = (1 + AGREEMENT_SHARE) * limits.as_array()
    for name, metrics in {} if run["reason"] else run.get("units", {}).items():
        local = np.array([metrics[key] for key in METRICS])
        if over := breaches(np.where(local > allowed, local, 0)[None], limits)[0]:
            yield f"In {_when(found, run)}, the local {over} at {name}."
