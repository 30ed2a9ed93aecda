"""A verification as text: its worst hour, and what each model found."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dynamics.arrays import Flags
from dynamics.events.limits import VoltageLimits
from dynamics.events.verdict import names_in
from dynamics.metrics import METRIC_LABELS, METRICS, Limits
from validation.report.common.cells import METRIC_HEADINGS, Emphasis, TextTable, number, percent
from validation.report.common.dates import describe_hour, when
from validation.verify import sentences
from validation.verify.causes import causes_of
from validation.verify.dark_hours import RESTART
from validation.verify.summary import event_rows, model_rows
from validation.verify.verification import BOX, Verification

_VOLTAGES = {"min_voltage_pu": "Lowest, p.u.", "max_voltage_pu": "Highest, p.u."}
_EXTREMES = _VOLTAGES | {
    "slowest_motor_pu": "Slowest motor",
    "at_current_limit_s": "At the limit, s",
    "motor_run_up_s": "Run-up, s",
}
_OF_NETWORK_RUN = (
    ("Lost kW", "lost_kw", ",.1f"),
    ("Lost kvar", "lost_kvar", ",.1f"),
    ("Voltage dip, p.u.", "voltage_dip_pu", ".3f"),
    ("Lowest, p.u.", "min_voltage_pu", ".3f"),
)
#: Why a model does not count, where a more detailed one gives the verdict.
SHORTCOMINGS = {
    "analytical": "only a formula",
    "taylor": "a linearised formula",
    "simulated": "ignores unit limits",
    "limited": "ignores the network",
}


def verdict_facts(found: Verification) -> dict[str, str]:
    worst = describe_hour(found, int(found.worst_first[0]))
    event = found.binding.schedule.event
    facts = {"Binding event": f"{event.name} ({event.words})"} if found.others else {}
    return facts | {"Binding limit": sentences.binding_limit(found), "Worst hour": worst}


def has_no_island(found: Verification) -> Flags:
    """The hours that fail an event of the island because the islanding before it fails."""
    return np.array(["islanding" in names_in(why) for why in found.verdict.reasons], dtype=bool)


def event_table(found: Verification) -> TextTable:
    """A row for each event, if the case lists any; the one that binds is in bold."""
    events = event_rows(found) if found.names_events else []
    shown = {key: x for key, x in _EXTREMES.items() if any(row[key] is not None for row in events)}
    rows = [
        [
            each["name"],
            f"{each['secure_hours']:,} of {found.hours - each['dark_hours']:,}",
            *map(number, each["worst"].values()),
            *("endless" if each[key] == math.inf else number(each[key], ".3f") for key in shown),
        ]
        for each in events
    ]
    note = "The nadir, RoCoF and qss leave out hours in which the island is lost." * bool(
        found.island_lost.any()
    )
    note += " An islanding is not tried in the hours that go dark." * bool(found.restart)
    header = ["Event", "Hours passed", *METRIC_HEADINGS, *shown.values()]
    binding = list(found.by_event.values()).index(found.binding)
    return TextTable(
        "Each event, and its worst values", header, rows, (0,), note, {binding: "strong"}
    )


def cause_table(found: Verification) -> TextTable:
    """A row for each cause of failing hours, with its remedy."""
    rows = [
        [each.what, f"{len(each.rows):,}", when(found, each.rows[0]), each.remedy]
        for each in causes_of(found)
    ]
    note = "Each hour is counted once, under its main cause. Mending that may uncover another."
    header = ["Cause", "Hours", "Worst hour", "What to do"]
    return TextTable("Why hours fail, and what to do", header, rows, (0, 2, 3), note)


def model_table(found: Verification, *, errors: bool = False) -> TextTable:
    """Of one event: the limits, then the models that count, then those that do not."""
    schedule = found.schedule
    of_event = f" of the event {schedule.event.name}" * found.names_events
    shown = {} if found.phasor is None else _VOLTAGES
    roles = dict.fromkeys((x for x in found.judges if x != RESTART), "yes: a cross-check")
    roles[found.verdict_model] = "yes: the verdict"
    roles |= {BOX: f"yes: {found.verdict_model} at the worst corner"} if found.box else {}
    others = [name for name in found.models if name not in (*roles, RESTART)]
    roles |= {name: f"no: {SHORTCOMINGS[name]}" for name in others}
    roles |= {RESTART: "yes: the dark hours"} if found.restart else {}
    of_model = {row["model"]: row for row in model_rows(found)}
    extra = [f"{label} against simulated" for label in METRIC_LABELS] * errors

    def limit_row(of_what: str, frequency: Limits, voltages: VoltageLimits) -> list[str]:
        limits = [*frequency.as_array(), *[1 - voltages.dip_pu, 1 + voltages.rise_pu][: len(shown)]]
        return ["limit", of_what, *map(number, limits), *[""] * (1 + len(extra))]

    rows = [limit_row("", schedule.frequency_limits, schedule.voltage_limits)]
    emphasis: dict[int, Emphasis] = {}
    for name, role in roles.items():
        row = of_model[name]
        rows += [limit_row("of the restart", *schedule.case.restart_limits)] * (name == RESTART)
        emphasis[len(rows)] = "faint" if name in others else "strong"
        worst = [*row["worst"].values(), *map(row.get, shown)]
        failing = f"{row['failing_hours']:,} of {row['hours']:,}"
        differences = row["greatest_error"].values() if errors else ()
        rows.append([name, role, *map(number, worst), failing, *map(percent, differences)])
    return TextTable(
        f"Worst values{of_event} in each model; {found.verdict_model} gives the verdict",
        ["Model", "Counts?", *METRIC_HEADINGS, *shown.values(), "Failing hours", *extra],
        rows,
        (0, 1),
        "The models that do not count are simpler, and can err either way. An hour that fails only"
        " in them is secure, and one that passes only in them is not."
        * bool(others)
        + " Against simulated is the greatest relative difference in any one hour." * errors
        + " The verdict's worst values leave out the hours in which the island is lost."
        * bool(found.island_lost.any()),
        emphasis,
    )


def network_tables(runs: list[dict[str, Any]]) -> list[TextTable]:
    hours, local = [], []
    for run in runs:
        when = f"day {run['day']} hour {run['hour']}" + f", {run.get('event')}" * ("event" in run)
        result = f"not comparable: {run['not_comparable']}" if "not_comparable" in run else "secure"
        stable = {True: "yes", False: "no", None: "–"}[run.get("small_signal_stable")]
        hours.append(
            {"Hour": when}
            | {name: number(run.get(key), form) for name, key, form in _OF_NETWORK_RUN}
            | {"Stable": stable, "Result": run["reason"] or result}
        )
        if "metrics" in run:
            for name, metrics in [("centre of inertia", run["metrics"]), *run["units"].items()]:
                local.append([when, name, *(number(metrics[key]) for key in METRICS)])
    return [
        TextTable.of("Network simulation", hours, (0, 5, 6)),
        TextTable("Local frequency", ["Hour", "Where", *METRIC_HEADINGS], local, (0, 1)),
    ]
