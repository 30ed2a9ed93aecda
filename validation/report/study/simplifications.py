"""What each simplification costs in a study, on gensets too, and why samples fail."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from dynamics.linear.analytical import NO_CLOSED_FORM
from dynamics.metrics import METRIC_LABELS, METRICS
from validation.report.common.cells import LABEL_OF, TextTable, percent
from validation.report.common.figure import Chart, chart
from validation.report.common.rendering import Section
from validation.report.common.style import FAIL, ITEM_COLOURS
from validation.report.study.tables import false_count, overall, pair_label
from validation.study.phasor_samples import SETTLED_OUTCOMES
from validation.study.settings import PAPER_MODELS

#: For each model, what it gives up against the next, and what that means.
_SIMPLIFICATIONS = {
    "taylor": ("Taylor", "The taylor model linearises the closed form about a nearby fleet."),
    "analytical": (
        "Closed form",
        "The analytical model is a formula with one turbine lag and no converter lags, where the"
        " simulated model follows each unit.",
    ),
    "simulated": (
        "No limits",
        "The simulated model lets a unit give any power, where the limited model holds each within"
        " its range, and has any deadbands, overloads and relays.",
    ),
    "limited": (
        "One frequency",
        "The limited model has no network. The phasor model has the lines and their losses, the"
        " reactive power, each bus's voltage and each machine's own frequency.",
    ),
}
_OUTCOMES = {
    "secure": "Secure",
    "frequency": "Nadir, RoCoF or qss is past its limit",
    "converter": "A converter is past its current or power limit",
    "voltage": "A bus is past a voltage limit",
    "trip": "A relay trips",
    "overload": "An overload lasts too long",
    "no_grid": "Lost: no unit forms the grid",
    "no_power_flow": "Lost: no power flow before the event",
    "field_limit": "Lost: an exciter is past its limit before the event",
    "frequency_collapse": "Lost: the frequency collapses",
    "voltage_collapse": "Lost: the voltage collapses",
    "out_of_step": "Lost: a unit loses synchronism",
    "unstable": "Lost: an oscillation grows",
    "unsettled": "Lost: the response does not settle",
}
_FAULTS = {"trip": "a relay trips", "overload": "an overload lasts too long"}
_ON_GENSETS = (
    "The paper's models know only a steam turbine, so each genset's governor is given the turbine"
    " fraction and time constant that fit its linear response. Each error is against the simulated"
    " model, over the stable fleets with droop. A negative error is optimistic, and so unsafe."
)


def _lost(counts: dict[str, int]) -> int:
    return sum(count for outcome, count in counts.items() if outcome not in SETTLED_OUTCOMES)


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
    if counts := summary.get("phasor", {}).get("outcomes"):
        secure, lost = counts.get("secure", 0), _lost(counts)
        facts["In the phasor model"] = (
            f"{secure:,} secure, {summary['samples'] - secure - lost:,} past a limit, and {lost:,}"
            " in which the island is lost"
        )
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
    if (found := summary.get("phasor")) and _lost(found["outcomes"]):
        yield "A lost island counts as insecure, but has no metrics and so adds no error."
    if found and found["overstressed"]:
        yield (
            "Samples for which no dispatch was found within the voltage band and the line ratings"
            f" before the event, and which are counted all the same: {found['overstressed']:,}."
        )


def simplification_section(summary: dict[str, Any]) -> Section:
    models, title = summary["models"], "What each simplification costs"
    text = [
        "\n".join(": ".join(_SIMPLIFICATIONS[model]) for model in models[:-1]),
        "Each error is the mean relative difference from the next model, over the samples that"
        " have metrics in both. A false secure is a sample that the model calls secure and that"
        f" fails in the {models[-1]} model, so it includes the simplifications in the rows below.",
    ]
    if "phasor" not in summary:
        return Section(title, text, [simplification_table(summary)])
    tables = [simplification_table(summary), _outcome_table(summary)]
    charts, passed = [], summary["phasor"]["called_secure"].values()
    if any(outcome != "secure" for outcomes in passed for outcome in outcomes):
        charts.append(_cause_chart(summary))
    else:
        text.append("No sample that a simpler model calls secure fails in the phasor model.")
    steps = [overall(summary, *pair)["metrics"] for pair in pairwise(models)]
    if any(each["relative"]["mean"] for metrics in steps for each in metrics.values()):
        charts.append(_error_chart(summary))
    return Section(title, text, tables, charts)


def simplification_table(summary: dict[str, Any]) -> TextTable:
    rows, top = [], summary["models"][-1]
    for model, reference in pairwise(summary["models"]):
        step, wrong = overall(summary, model, reference), overall(summary, model, top)
        means = (percent(step["metrics"][key]["relative"]["mean"]) for key in METRICS)
        name = _SIMPLIFICATIONS[model][0]
        rows.append([name, pair_label(step), *means, false_count(wrong["false_secure"])])
    header = ["Simplification", "Model / reference", *METRIC_LABELS, f"False secure against {top}"]
    return TextTable("Mean error of each simplification", header, rows, (0, 1))


def _outcome_table(summary: dict[str, Any]) -> TextTable:
    found, models = summary["phasor"], summary["models"][:-1]
    columns = [found["outcomes"], *(found["called_secure"][model] for model in models)]
    rows = [
        [words, *(f"{each.get(key, 0):,}" for each in columns), str(found["first_sample"][key])]
        for key, words in _OUTCOMES.items()
        if key in found["outcomes"]
    ]
    header = ["Outcome", "All", *(f"Secure in {model}" for model in models), "Sample to replay"]
    return TextTable("Samples in the phasor model, each in the first row that fits", header, rows)


def _cause_chart(summary: dict[str, Any]) -> Chart:
    models = summary["models"][:-1]
    caption = (
        "The samples that each model calls secure and that fail in the phasor model, by cause."
    )
    counts = [summary["phasor"]["called_secure"][model] for model in models]
    causes = {cause: [each.get(cause, 0) for each in counts] for cause in SETTLED_OUTCOMES[1:]}
    causes["island lost"] = [_lost(each) for each in counts]
    colours = dict(zip(causes, (*ITEM_COLOURS[1:4], *ITEM_COLOURS[6:], FAIL), strict=True))
    called = np.array([sum(each.values()) for each in counts]).clip(min=1)
    shares = {cause: 100 * np.array(n) / called for cause, n in causes.items() if any(n)}
    with chart("false_secure", caption, "False secure, % of those called secure", "") as made:
        ends = made.stacked_rows(shares, (colours[cause] for cause in shares))
        made.axes.set_xlim(0, max(1.05 * ends.max(), 1))
        made.name_rows(models)
    return made


def _error_chart(summary: dict[str, Any]) -> Chart:
    pairs = list(pairwise(summary["models"]))
    caption = "The mean error that each simplification adds to each metric."
    with chart("simplifications", caption, "Mean relative error, %", "") as made:
        for k, key in enumerate(METRICS):
            means = [overall(summary, *pair)["metrics"][key]["relative"]["mean"] for pair in pairs]
            places, colour = np.arange(len(pairs)) + 0.27 * (k - 1), ITEM_COLOURS[(0, 7, 5)[k]]
            widths = [100 * (mean or 0) for mean in means]
            bars = made.axes.barh(places, widths, 0.25, color=colour, label=METRIC_LABELS[k])
            made.axes.bar_label(bars, [percent(mean) for mean in means], padding=3, size=8)
        made.axes.set_xlim(0, 1.2 * made.axes.get_xlim()[1])
        made.name_rows([_SIMPLIFICATIONS[model][0] for model, _ in pairs])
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
