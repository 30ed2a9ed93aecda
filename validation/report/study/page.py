"""The page for a study."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import pandas as pd

from validation.report.common.cells import LABEL_OF, TextTable, percent
from validation.report.common.rendering import Answer, Section, render
from validation.report.study import simplifications, tables
from validation.report.study.charts import (
    distribution_chart,
    driver_charts,
    has_error,
    parity_chart,
)
from validation.report.study.tables import LABELS, errors_of, ladder, overall, pair_label
from validation.report.study.terms import RANGE_MEANINGS, study_terms
from validation.report.study.tolerance_page import tolerance_page
from validation.study.ladder import DETAILED

_MOST_DOTS = 6000
_FALSE_VERDICTS = (
    "The reference is the more detailed model of a pair. The Taylor model is linearised about a"
    " nearby fleet: in a perturbation, one whose inertia, damping and droop are a little different,"
    " and in a unit step, one with a unit more or less."
)
_DRIVERS = (
    "The closed form sees a fleet as four sums over its units: inertia, damping, droop gain, and"
    " the part of that gain which acts at once. The damping ratio is that of its response, which"
    " oscillates below 1. A turbine constant is the lag of a machine's turbine."
)
_SEARCH = (
    "Random samples miss the worst case, so a search looked for it within the same ranges. T is a"
    " unit's lag, and M its inertia."
)
_ON_FEEDER = (
    "Each sample puts its fleet on the case's feeder, with random loads, outputs and reactive"
    " powers. An AC power flow gives the import that is lost, line losses included, and every model"
    " loses that import from the same dispatch. The range load is the total load as a share of the"
    " loads' peaks, and reactive is the share of their reactive power that the units supply."
)
_EVENTS = (
    "For the detailed model each sample also draws its motors, impedance shares, current limits,"
    " roll-off and grid, and one event. A value that the case states is kept, unless --range names"
    " it. An event that is no sag meets the same fleet as an island at rest, with loads and outputs"
    " drawn again. A fleet that cannot supply the loads alone gets a sag."
)


def study_answer(summary: dict[str, Any]) -> Answer:
    simplest, *_, fullest = summary["models"]
    wrong = overall(summary, simplest, fullest)["false_secure"]
    called = "Taylor" if simplest == "taylor" else simplest
    headline = (
        f"Of {wrong['called_secure']:,} samples that the {called} model calls secure,"
        f" {wrong['count']:,} ({percent(wrong['rate'])}) fail in the {fullest} model."
    )
    facts = {}
    for model, reference, *_ in ladder(summary):
        metrics = errors_of(overall(summary, model, reference))
        errors = [(LABELS[key], each["relative"]) for key, each in metrics.items()]
        told = [
            f"{name} {percent(e['mean'])} on average and {percent(e['max'])} at most"
            for name, e in errors
            if percent(e["max"] or 0) != percent(0)
        ]
        measured = any(e["max"] is not None for _, e in errors)
        none = "no error" if measured else "no sample has metrics in both"
        facts[f"Error of {model} against {reference}"] = "; ".join(told) or none
    facts |= simplifications.outcome_facts(summary) | {"Command": summary["command"]}
    notes = [f"Failed: {text}." for text in summary["failures"]]
    if summary["thresholds"] and not notes:
        notes.append(f"All thresholds hold: {', '.join(summary['thresholds'])}.")
    notes += simplifications.outcome_notes(summary)
    good = False if summary["failures"] else True if summary["thresholds"] else None
    fleets = summary["settings"]["case"] or "Random fleets"
    subject = f"{fleets}: a study of {summary['samples']:,} samples"
    return Answer(subject, headline, good, facts, notes)


def terminal_tables(summary: dict[str, Any]) -> list[TextTable]:
    """On a network, five models make too many pairs for a terminal."""
    pairs = [tables.error_table(summary, full=False), tables.false_secure_table(summary)]
    shown = [simplifications.simplification_table(summary)] if "phasor" in summary else pairs
    return [*shown, simplifications.genset_table(summary)]


def study_page(summary: dict[str, Any], samples: pd.DataFrame) -> dict[str, str]:
    if summary.get("kind") == "tolerance":
        return tolerance_page(summary, samples)
    models, limits = summary["models"], summary["settings"]["limits"]
    notable = [each["sample"] for each in summary["worst_samples"]]
    dots = samples.iloc[sorted({*range(min(len(samples), _MOST_DOTS)), *notable})]
    said, compared = [], []
    for k, (key, name) in enumerate(LABEL_OF.items()):
        if any(has_error(samples, *pair, k) for pair in pairwise(models)):
            compared.append(parity_chart(dots, models, k, limits[key]))
            compared.append(distribution_chart(samples, models, k))
        elif samples[[f"{model}_{key}" for model in models]].notna().all(axis=1).any():
            said.append(f"The models agree on the {name} in every sample, so it is not drawn.")
        else:
            said.append(f"No sample has a {name} in every model, so it is not drawn.")
    if len(samples) > _MOST_DOTS:
        said.append(f"Scatter plots show the first {_MOST_DOTS:,} samples and the worst.")
    false_secure = tables.false_secure_table(summary)
    drivers, closed_form = driver_charts(summary, dots), "analytical" in models
    sections = [
        study_terms(summary),
        simplifications.genset_section(summary),
        simplifications.simplification_section(summary),
        Section("False verdicts", [_FALSE_VERDICTS] * closed_form, [false_secure]),
        Section("Models against each other", said, charts=compared),
        Section("What drives the error", [_DRIVERS] * bool(closed_form and drivers), [], drivers),
        Section("Worst cases", tables=_worst_tables(summary)),
        Section("All errors", tables=[tables.error_table(summary, full=True)]),
        Section("What was drawn", _provenance(summary), [_range_table(summary)]),
    ]
    return render(study_answer(summary), sections)


def _unit_words(unit: dict[str, Any]) -> str:
    if unit["control"] == "diesel":
        response = f"M {unit['inertia_s']:.2g} s, dead time {unit['dead_time_s']:.2g} s"
    else:
        response = f"T {unit['time_constant_s']:.2g} s"
    return f"{unit['control']} {unit['capacity_kw']:,.0f} kW, {response}"


def _worst_tables(summary: dict[str, Any]) -> list[TextTable]:
    def cells(each: dict[str, Any]) -> dict[str, str]:
        row = {"Model / reference": pair_label(each), "Metric": LABELS[each["metric"]]}
        return row | {"Error": percent(each["relative_error"])}

    drawn = [cells(each) | {"To replay it": each["command"]} for each in summary["worst_samples"]]
    wrong = [
        {
            "Model / reference": pair_label(each),
            "To replay it": f"{summary['command']} --replay {n}",
        }
        for each in summary["comparisons"]
        if (n := each.get("first_false_secure")) is not None and (each["step"] == "all")
    ]
    fleet, searched = "Fleet (in full in study.json)", []
    for each in summary["searched"]:
        searched.append(cells(each) | {fleet: "; ".join(map(_unit_words, each["point"]["units"]))})
    return [
        TextTable.of("The worst samples on each side", drawn, (0, 1, 3)),
        TextTable.of("The first false secure of each simplification", wrong, (0, 1)),
        TextTable.of("The most optimistic that a search found", searched, (0, 1, 3), _SEARCH),
    ]


def _provenance(summary: dict[str, Any]) -> list[str]:
    text = [
        f"{each['samples']} samples of the {name} model, the worst among them, were run again in"
        " python-control, an independent library. The greatest relative difference was"
        f" {each['greatest_difference'] or 0:.0e}."
        for name, each in summary["checked_in_python_control"].items()
    ]
    if "phasor" not in summary:
        return text
    repeated = summary["phasor"]["repeated"]
    return [
        _ON_FEEDER,
        *[_EVENTS] * (DETAILED in summary),
        *text,
        f"{repeated['samples']} samples of the phasor model were run again with tighter tolerances."
        f" The greatest relative difference was {percent(repeated['greatest_difference'])}.",
    ]


def _range_table(summary: dict[str, Any]) -> TextTable:
    rows = [
        [name, RANGE_MEANINGS[name], f"{low:g}", f"{high:g}"]
        for name, (low, high) in summary["settings"]["ranges"].items()
    ]
    return TextTable("Ranges", ["Name", "What it is", "From", "To"], rows, (0, 1))
