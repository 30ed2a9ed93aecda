"""The page for a study."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

from dynamics.metrics import METRICS
from validation.report.common.cells import LABEL_OF, TextTable, percent
from validation.report.common.rendering import Answer, Section, render
from validation.report.study.charts import distribution_chart, driver_charts, errs, parity_chart
from validation.report.study.equipment import equipment_facts, equipment_notes, genset_sections
from validation.report.study.ladder import ladder_section, phasor_facts, phasor_notes
from validation.report.study.tables import NO_ERROR, error_table, false_secure_table, pair_label
from validation.report.study.terms import RANGE_MEANINGS, study_terms
from validation.report.study.tolerance_page import tolerance_page
from validation.study.settings import PAPER_MODELS

if TYPE_CHECKING:
    import pandas as pd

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
_ON_FEEDER = (
    "Each sample puts its fleet on the case's feeder, with random loads, outputs and reactive"
    " powers. An AC power flow gives the import that is lost, line losses included, and every model"
    " loses that import from the same dispatch. The range load is the total load as a share of the"
    " loads' peaks, and reactive is the share of their reactive power that the units supply."
)


def study_answer(summary: dict[str, Any]) -> Answer:
    entries = {
        (e["model"], e["reference"]): e for e in summary["comparisons"] if e["step"] == "all"
    }
    simplest = summary["models"][0]
    wrong = entries[simplest, summary["models"][-1]]["false_secure"]
    called = "Taylor" if simplest == "taylor" else simplest
    headline = (
        f"Of {wrong['called_secure']:,} samples that the {called} model calls secure,"
        f" {wrong['count']:,} ({percent(wrong['rate'])}) fail in the {summary['models'][-1]} model."
    )
    facts = {}
    for model, reference in pairwise(summary["models"]):
        errors = [
            (LABEL_OF[key], each["relative"])
            for key, each in entries[model, reference]["metrics"].items()
        ]
        told = [
            f"{name} {percent(e['mean'])} on average and {percent(e['max'])} at most"
            for name, e in errors
            if (e["max"] or 0) > NO_ERROR
        ]
        measured = any(e["max"] is not None for _, e in errors)
        none = "no error" if measured else "no sample has metrics in both"
        facts[f"Error of {model} against {reference}"] = "; ".join(told) or none
    facts |= equipment_facts(summary) | phasor_facts(summary)
    facts["Command"] = summary["command"]
    notes = [f"Failed: {text}." for text in summary["failures"]]
    notes += (
        [f"All thresholds hold: {', '.join(summary['thresholds'])}."]
        if summary["thresholds"] and not notes
        else []
    )
    isochronous = summary.get("equipment", {}).get("isochronous", 0)
    notes += [
        f"Samples with no metrics in the {model} model, which count as insecure there: {count:,}."
        for model, lacking in summary["without_metrics"].items()
        if (count := lacking - isochronous * (model in PAPER_MODELS)) and model != "phasor"
    ]
    notes += equipment_notes(summary) + phasor_notes(summary)
    good = False if summary["failures"] else True if summary["thresholds"] else None
    subject = (
        f"{summary['settings']['case'] or 'Random fleets'}: a study of {summary['samples']:,}"
        " samples"
    )
    return Answer(subject, headline, good, facts, notes)


def study_page(summary: dict[str, Any], samples: pd.DataFrame) -> dict[str, str]:
    if summary.get("kind") == "tolerance":
        return tolerance_page(summary, samples)
    models, limits = summary["models"], summary["settings"]["limits"]
    notable = [each["sample"] for each in summary["worst_samples"]]
    dots = samples.iloc[sorted({*range(min(len(samples), _MOST_DOTS)), *notable})]
    thinned = [f"Scatter plots show the first {_MOST_DOTS:,} samples and the worst."] * (
        len(samples) > _MOST_DOTS
    )
    said, compared = [], []
    for k, key in enumerate(METRICS):
        if any(errs(samples, *pair, k) for pair in pairwise(models)):
            compared += [
                parity_chart(dots, models, k, limits[key]),
                distribution_chart(samples, models, k),
            ]
        elif samples[[f"{model}_{key}" for model in models]].notna().all(axis=1).any():
            said.append(
                f"The models agree on the {LABEL_OF[key]} in every sample, so it is not drawn."
            )
        else:
            said.append(f"No sample has a {LABEL_OF[key]} in every model, so it is not drawn.")
    drivers = driver_charts(summary, dots)
    closed_form = "analytical" in models
    sections = [
        study_terms(summary),
        *genset_sections(summary),
        ladder_section(summary),
        Section(
            "False verdicts",
            [_FALSE_VERDICTS] * closed_form,
            [false_secure_table(summary)],
        ),
        Section("Models against each other", said + thinned, charts=compared),
        Section(
            "What drives the error", [_DRIVERS] * bool(closed_form and drivers), charts=drivers
        ),
        Section("Worst cases", tables=_worst_tables(summary)),
        Section("All errors", tables=[error_table(summary, full=True)]),
        Section("What was drawn", _provenance(summary), [_range_table(summary)]),
    ]
    filled = [
        each for each in sections if each.text or each.charts or any(t.rows for t in each.tables)
    ]
    return render(study_answer(summary), filled)


def _worst_tables(summary: dict[str, Any]) -> list[TextTable]:
    def cells(each: dict[str, Any]) -> list[str]:
        return [
            pair_label(each),
            LABEL_OF[each["metric"]],
            percent(each["relative_error"]),
        ]

    def fleet(point: dict[str, Any]) -> str:
        return "; ".join(
            f"{u['control']} {u['capacity_kw']:,.0f} kW, "
            + (
                f"M {u['inertia_s']:.2g} s, dead time {u['dead_time_s']:.2g} s"
                if u["control"] == "diesel"
                else f"T {u['time_constant_s']:.2g} s"
            )
            for u in point["units"]
        )

    header = ["Model / reference", "Metric", "Error"]
    drawn = [[*cells(each), each["command"]] for each in summary["worst_samples"]]
    searched = [[*cells(each), fleet(each["point"])] for each in summary["searched"]]
    return [
        TextTable("The worst samples on each side", [*header, "To replay it"], drawn, (0, 1, 3)),
        TextTable(
            "The most optimistic that a search found",
            [*header, "Fleet (in full in study.json)"],
            searched,
            (0, 1, 3),
            "Random samples miss the worst case, so a search looked for it within the same ranges."
            " T is a unit's lag, and M its inertia.",
        ),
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
