"""From PyPSA's snapshots, of any length, to even steps of at most an hour."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.errors import InputError
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.stamps import parse_stamp
from planner.files.tables.table import Table
from planner.series.clock import DAY_MINUTES, Clock, read_clock
from planner.size_limits import MAX_SCHEDULE_HOURS
from validation.schedules.other_tools.pypsa_files import Network
from validation.schedules.other_tools.result import Component

# Without dates, a greater weighting says how often an hour occurs, and not how long it is.
_LONGEST_UNDATED_MINUTES = 360
_SPREADSHEET_DATE = re.compile(r"\d{5}[.,]\d*[1-9]\d*")


@dataclass(frozen=True, eq=False)
class Steps:
    clock: Clock
    minutes: int
    #: Each step's snapshot, and the share of that snapshot which has passed as the step starts.
    snapshot: Indices
    passed: Floats
    #: Why the stored energy does not follow the snapshots' lengths; empty if it does.
    storage_fault: str

    def spread(self, component: Component) -> Component:
        """A snapshot's power holds through its steps, and its stored energy moves evenly."""
        rows, storage = self.snapshot, component.storage
        if storage and storage.start_kwh is not None and storage.end_kwh is not None:
            change_kwh = (storage.end_kwh - storage.start_kwh)[rows]
            start_kwh = storage.start_kwh[rows] + self.passed * change_kwh
            end_kwh = start_kwh + change_kwh / np.bincount(rows)[rows]
            storage = replace(storage, start_kwh=start_kwh, end_kwh=end_kwh)
        series = {k: v[rows] for k, v in vars(component).items() if isinstance(v, np.ndarray)}
        return replace(component, **series, storage=storage)  # type: ignore[arg-type]


def read_steps(network: Network, options: ReadOptions, notes: list[str]) -> Steps:
    path = network.path
    periods = set(network.texts("snapshots", "period") or ())
    if len(periods) > 1 or network.names("scenario") or network.names("scenarios"):
        what = "investment periods" if len(periods) > 1 else "scenarios"
        raise InputError(f"{path}: the network has several {what}. Export one at a time.")
    labels = next(
        filter(None, (network.texts("snapshots", key) for key in ("timestep", "snapshot"))),
        network.names("snapshots"),
    )
    weights = (network.numbers("snapshots", key) for key in ("stores", "weightings"))
    weight_h = next((each for each in weights if each is not None), np.ones(len(labels)))
    if not ((weight_h >= 0) & (weight_h < 1e6)).all():
        raise InputError(f"{path}: a snapshot has no weighting in hours. Export the network again.")
    weighted = np.rint(60 * weight_h).astype(int)
    clock = _dated(network, labels, options)
    if clock is None:
        lengths = weighted
        if weighted.min() < 1 or weighted.max() > _LONGEST_UNDATED_MINUTES:
            lengths = np.full(len(labels), 60)
        starts = np.cumsum(lengths) - lengths
        if all(x.isdecimal() and len(x) < 6 for x in labels) and (lengths == 60).all():
            hours = np.array([int(label) for label in labels])
            starts = 60 * hours if (np.diff(hours) != 1).any() else starts
        notes.append("its snapshots have no dates, so the first day was taken to start at 0:00")
        clock = Clock(DAY_MINUTES + starts)
    assert clock.minutes is not None
    gaps = np.diff(clock.minutes)
    for place in np.flatnonzero(gaps <= 0)[:1]:
        raise InputError(
            f"{path}: snapshot '{labels[place + 1]}' is not later than '{labels[place]}'. "
            "Give the snapshots in order of time, and solve the network again."
        )
    shortest = int(gaps.min(initial=60)) if len(gaps) else int(weighted.clip(1, 60)[0])
    fitting = (weighted >= shortest).all() and (weighted[:-1] <= gaps).all()
    fitting &= weighted[-1] <= max(gaps.max(initial=0), _LONGEST_UNDATED_MINUTES)
    lengths, fault = weighted, ""
    if not fitting:
        lengths = np.full(len(labels), shortest)
        odd = weight_h[np.argmax(weighted != shortest)]
        fault = (
            f"snapshots {shortest} minutes apart have a `stores` weighting of {odd:g} h, so the "
            f"stored energy is wrong. Set snapshot_weightings.stores to {shortest / 60:.4g}"
        )
    if lengths.sum() > 60 * MAX_SCHEDULE_HOURS:
        raise InputError(
            f"{path}: more than {MAX_SCHEDULE_HOURS:,} hours. Verify a year at a time."
        )
    step = int(np.gcd.reduce(np.concatenate([[60], lengths, gaps])))
    if lengths.max() > step:
        notes.append(f"a snapshot of up to {lengths.max() / 60:g} h holds its power throughout")
    counts = lengths // step
    snapshot = np.repeat(np.arange(len(labels)), counts)
    within = np.arange(len(snapshot)) - (np.cumsum(counts) - counts)[snapshot]
    clock = replace(clock, minutes=clock.minutes[snapshot] + step * within)
    return Steps(clock, step, snapshot, within / counts[snapshot], fault)


def _dated(network: Network, labels: list[str], options: ReadOptions) -> Clock | None:
    serial = any(map(_SPREADSHEET_DATE.fullmatch, labels))
    if not serial and not any(parse_stamp(label) for label in labels if not label.isdecimal()):
        return None
    path = network.path / "snapshots.csv" if network.path.is_dir() else network.path
    table = Table.of(path, options, ["snapshot"], [(n, [x]) for n, x in enumerate(labels, 2)])
    table = table.with_options(time_column=None)
    return read_clock(table if serial else replace(table, kinds=["time"]))
