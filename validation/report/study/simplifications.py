"""What each simplification costs in a study, on gensets too, and why samples fail."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from dynamics.linear.analytical import NO_CLOSED_FORM
from validation.report.common.cells import LABEL_OF, TextTable, percent
from validation.report.common.figure import Chart, chart
from validation.report.common.rendering import Section
from validation.report.common.style import FAIL, GREY, ITEM_COLOURS
from validation.report.study.tables import (
    LABELS,
    errors_of,
    false_count,
    ladder,
    overall,
    pair_label,
)
from validation.study.ladder import DETAILED, Rung
from validation.study.phasor_samples import SETTLED_OUTCOMES
from validation.study.settings import PAPER_MODELS

_OUTCOMES = {
    "secure": "Secure",
    "frequency": "Nadir, RoCoF or qss is past its limit",
    "converter": "A converter is past its current or power limit",
    "voltage": "A bus is past a voltage limit",
    "trip": "A relay trips",
    "overload": "An overload lasts too long",
    "motor": "A motor stalls or drops out",
    "no_grid": "Lost: no unit forms the grid",
    "no_power_flow": "Lost: no power flow before the event",
    "field_limit": "Lost: an exciter is past its limit before the event",
    "outside_band": "Lost: a converter has ceased before the event",
    "motor_overloaded": "Lost: a motor cannot draw its power before the event",
    "frequency_collapse": "Lost: the frequency collapses",
    "voltage_collapse": "Lost: the voltage collapses",
    "out_of_step": "Lost: a unit loses synchronism",
    "unstable": "Lost: an oscillation grows",
    "unsettled": "Lost: the response does not settle",
}
_FAULTS = {"trip": "a relay trips", "overload": "an overload lasts too long"}
_FURTHER = "what it costs to simulate with no motors, no sag and no current limit"
_DETAILED = (
    "The detailed model is the phasor model with motors, current limits and an event drawn for each"
    " sample. Each of its three rows leaves out one thing alone. A sample with a sag must pass the"
    " clean islanding too, and has the worse of the two in each metric. As in a verdict, the sag's"
    " RoCoF and voltage dip are judged only from 0.2 s after the tie opens. The lowest voltage"
    " here includes the sag itself."
)
_ON_GENSETS = (
    "The paper's models know only a steam turbine, so each genset's governor is given the turbine"
    " fraction and time constant that fit its linear response. Each error is against the simulated"
    " model, over the stable fleets with droop. A negative error is optimistic, and so unsafe."
)


def _lost(counts: dict[str, int]) -> int:
    return sum(count for outcome, count in counts.items() if outcome not in SETTLED_OUTCOMES)


def _on_network(summary: dict[str, Any]) -> list[str]:
    """The models that others are judged against, and that have outcomes."""
    return [top for top in ("phasor", DETAILED) if top in summary]


def outcome_facts(summary: dict[str, Any]) -> dict[str, str]:
    """How the samples end, where the study has real equipment or a network."""
    facts, found = {}, summary.get("equipment")
    if found and any(each["samples"] for each in found["fleets"].values()):
        unstable = f"{found['unstable']:,} of {summary['samples']:,}"
        unstable += f", such as sample {found['first_unstable']}" * bool(found["unstable"])
        if called := found["unstable_called_secure"].get("analytical"):
            unstable += f". The analytical model calls {called:,} of them secure"
        facts["Unstable fleets"] = unstable
    counts = found["limited_outcomes"] if found else {}
    if told := [f"{words} in {counts[key]:,}" for key, words in _FAULTS.items() if key in counts]:
        facts["Within the limits, but failing"] = f"{' and '.join(told)} in the limited model"
    for top in _on_network(summary):
        counts = summary[top]["outcomes"]
        secure, lost = counts.get("secure", 0), _lost(counts)
        facts[f"In the {top} model"] = (
            f"{secure:,} secure, {summary['samples'] - secure - lost:,} past a limit, and {lost:,}"
            " in which the island is lost"
        )
    if drawn := summary.get(DETAILED, {}).get("events"):
        facts["Events drawn"] = ", ".join(f"{count:,} {kind}" for kind, count in drawn.items())
    return facts


def outcome_notes(summary: dict[str, Any]) -> Iterator[str]:
    """Which models were left out, and how unusual samples are counted."""
    models, isochronous = summary["models"], summary.get("equipment", {}).get("isochronous", 0)
    for model, lacking in summary["without_metrics"].items():
        if (count := lacking - isochronous * (model in PAPER_MODELS)) and model != "phasor":
            which = f"Samples with no metrics in the {model} model"
            yield f"{which}, which count as insecure there: {count:,}."
    if isochronous:
        where = f" for the {isochronous:,} fleets with an isochronous set" * ("taylor" in models)
        yield f"The analytical and taylor models were left out{where}: {NO_CLOSED_FORM}."
    if lacking := summary.get("phasor_lacks"):
        yield f"The phasor model was left out, and so the network too. It needs {lacking}."
    if (found := summary.get("phasor")) and DETAILED not in summary:
        yield f"Add --events to find {_FURTHER}."
    elif not found and not summary.get("phasor_lacks"):
        yield f"On a case with a network, --events finds {_FURTHER}."
    if any(_lost(summary[top]["outcomes"]) for top in _on_network(summary)):
        yield "A lost island counts as insecure, but has no metrics and so adds no error."
    if found and found["overstressed"]:
        yield (
            "Samples for which no dispatch was found within the voltage band and the line ratings"
            f" before the event, and which are counted all the same: {found['overstressed']:,}."
        )


def simplification_section(summary: dict[str, Any]) -> Section:
    rungs, charts = ladder(summary), []
    text = [
        "\n".join(f"{each.name}: {each.meaning}" for each in rungs),
        "Each error is the mean size of the relative difference from the reference, over the"
        " samples that have metrics in both.",
        *[_DETAILED] * (DETAILED in summary),
    ]
    tables = [simplification_table(summary)]
    for top in _on_network(summary):
        tables.append(_outcome_table(summary[top], top))
        if any(
            x != "secure" for outcomes in summary[top]["called_secure"].values() for x in outcomes
        ):
            charts.append(_cause_chart(summary[top], top))
        else:
            text.append(f"No sample that a simpler model calls secure fails in the {top} model.")
    if "phasor" in summary and any(any(_mean_errors(summary, x).values()) for x in rungs):
        charts.append(_error_chart(summary))
    return Section("What each simplification costs", text, tables, charts)


def _mean_errors(summary: dict[str, Any], rung: Rung) -> dict[str, float | None]:
    """By the metric's label."""
    found = errors_of(overall(summary, rung.model, rung.reference))
    keys = LABELS if DETAILED in summary else LABEL_OF
    return {LABELS[x]: found[x]["relative"]["mean"] if x in found else None for x in keys}


def simplification_table(summary: dict[str, Any]) -> TextTable:
    rows, top = [], summary["models"][-1]
    for rung in ladder(summary):
        wrong = overall(summary, rung.model, DETAILED if rung.reference == DETAILED else top)
        rows.append(
            {"Simplification": rung.name, "Model / reference": pair_label(rung._asdict())}
            | {label: percent(mean) for label, mean in _mean_errors(summary, rung).items()}
            | {f"False {x}": false_count(wrong, x) for x in ("secure", "insecure")}
        )
    note = (
        f"A false secure passes in the model and fails in {top}, and a false insecure does the"
        f" opposite, so each includes the simplifications down to {top}."
    )
    note += f" The last three rows are against {DETAILED}." * (DETAILED in summary)
    return TextTable.of("Mean error of each simplification", rows, (0, 1), note)


def _outcome_table(found: dict[str, Any], top: str) -> TextTable:
    columns = [found["outcomes"], *found["called_secure"].values()]
    rows = [
        [words, *(f"{each.get(key, 0):,}" for each in columns), str(found["first_sample"][key])]
        for key, words in _OUTCOMES.items()
        if key in found["outcomes"]
    ]
    header = [
        "Outcome",
        "All",
        *(f"Secure in {x}" for x in found["called_secure"]),
        "Sample to replay",
    ]
    return TextTable(f"Samples in the {top} model, each in the first row that fits", header, rows)


def _cause_chart(found: dict[str, Any], top: str) -> Chart:
    caption = (
        f"The samples that each model calls secure and that fail in the {top} model, by cause."
    )
    counts = found["called_secure"].values()
    causes = {cause: [each.get(cause, 0) for each in counts] for cause in SETTLED_OUTCOMES[1:]}
    causes["island lost"] = [_lost(each) for each in counts]
    colours = dict(zip(causes, (*ITEM_COLOURS[1:4], *ITEM_COLOURS[6:], GREY, FAIL), strict=True))
    called = np.array([sum(each.values()) for each in counts]).clip(min=1)
    shares = {cause: 100 * np.array(n) / called for cause, n in causes.items() if any(n)}
    name = "false_secure" + f"_{top}" * (top == DETAILED)
    with chart(name, caption, "False secure, % of those called secure", "") as made:
        ends = made.stacked_rows(shares, (colours[cause] for cause in shares))
        made.axes.set_xlim(0, max(1.05 * ends.max(), 1))
        made.name_rows(list(found["called_secure"]))
    return made


def _error_chart(summary: dict[str, Any]) -> Chart:
    errors = {rung.name: _mean_errors(summary, rung) for rung in ladder(summary)}
    labels, caption = (
        list(next(iter(errors.values()))),
        "The mean error that each simplification adds to each metric.",
    )
    pitch, height = 0.84 / len(labels), max(3.3, 0.19 * len(labels) * len(errors))
    with chart("simplifications", caption, "Mean relative error, %", "", height=height) as made:
        for k, label in enumerate(labels):
            means = [each[label] for each in errors.values()]
            places = np.arange(len(errors)) + pitch * (k - (len(labels) - 1) / 2)
            widths, colour = [100 * (mean or 0) for mean in means], ITEM_COLOURS[(0, 7, 5, 3)[k]]
            bars = made.axes.barh(places, widths, 0.9 * pitch, color=colour, label=label)
            texts = ["" if mean is None else percent(mean) for mean in means]
            made.axes.bar_label(bars, texts, padding=3, size=8)
        made.axes.set_xlim(0, 1.2 * made.axes.get_xlim()[1])
        made.name_rows(list(errors))
    return made


def genset_table(summary: dict[str, Any]) -> TextTable:
    rows = []
    for each in summary.get("equipment", {}).get("errors", ()):
        names = each["fleets"].capitalize(), each["model"], LABEL_OF[each["metric"]]
        shares = [each["signed_relative"][key] for key in ("p01", "p50", "p99")]
        shares += [each["relative"]["mean"], each["optimistic_share"]]
        rows.append([*names, f"{each['compared']:,}", *map(percent, shares)])
    header = ["Fleets", "Model", "Metric", "Samples", "1st", "Median", "99th", "Mean size"]
    title = "Signed errors on gensets against simulated, by percentile"
    return TextTable(title, [*header, "Optimistic"], rows, (0, 1, 2))


def genset_section(summary: dict[str, Any]) -> Section:
    title = "What the paper's model costs on real sets"
    if not (table := genset_table(summary)).rows:
        return Section(title)
    rows = [
        [name.capitalize(), f"{each['samples']:,}", f"{each['unstable']:,}"]
        for name, each in summary["equipment"]["fleets"].items()
    ]
    unstable = TextTable("Unstable fleets", ["Fleets", "Samples", "Unstable"], rows)
    return Section(title, [_ON_GENSETS], [table, unstable])
