"""A study's errors and false verdicts as text."""

from __future__ import annotations

from typing import Any

from validation.report.common.cells import LABEL_OF, TextTable, number, percent
from validation.study.ladder import DETAILED, LOWEST_VOLTAGE, Rung, rungs

#: A relative error below this is only rounding.
NO_ERROR = 1e-7
LABELS = {**LABEL_OF, LOWEST_VOLTAGE: "lowest voltage"}


def ladder(summary: dict[str, Any]) -> list[Rung]:
    return rungs(summary["models"], DETAILED in summary)


def errors_of(entry: dict[str, Any]) -> dict[str, Any]:
    """The statistics of each metric, and of the lowest voltage if both models have one."""
    return dict(entry["metrics"]) | {x: entry[x] for x in [LOWEST_VOLTAGE] if x in entry}


def pair_label(entry: dict[str, Any]) -> str:
    step = entry.get("step", "all")
    return f"{entry['model']} / {entry['reference']}" + ("" if step == "all" else f", {step}")


def interval(share: dict[str, Any]) -> str:
    return " to ".join(map(percent, share["interval"]))


def false_count(entry: dict[str, Any], verdict: str = "secure") -> str:
    """A study that an earlier release saved has only the false secure."""
    wrong = entry.get(f"false_{verdict}")
    return f"{wrong['count']:,} of {wrong[f'called_{verdict}']:,}" if wrong else "–"


def overall(summary: dict[str, Any], model: str, reference: str) -> dict[str, Any]:
    """The comparison of two models over all samples."""
    entries = (each for each in summary["comparisons"] if each["step"] == "all")
    return next(e for e in entries if (e["model"], e["reference"]) == (model, reference))


def error_table(summary: dict[str, Any], *, full: bool) -> TextTable:
    rows = []
    for entry in (each for each in summary["comparisons"] if full or each["step"] == "all"):
        for key, each in errors_of(entry).items():
            size = each["relative"]
            shares = {"Mean": size["mean"], "99th": size["p99"], "Max": size["max"]}
            shares |= {"Optimistic": each["optimistic_share"], "Margin 99.9": each["margin_999"]}
            row = {"Model / reference": pair_label(entry), "Metric": LABELS[key]}
            row |= {name: percent(share) for name, share in shares.items()}
            if full:
                row["Signed mean"] = number(each["signed"]["mean"])
                row["Greatest"] = number(each["absolute"]["max"])
                row["False secure"] = percent(each.get("false_secure", {}).get("rate"))
            rows += [row] * ((size["max"] or 0) >= NO_ERROR)
    note = (
        "Mean, 99th and Max are the size of the error: on average, at its 99th percentile and at"
        " most. Optimistic is the share of samples in which the model gives less than the"
        " reference. Margin 99.9 is how much its values must be raised to cover the reference in"
        " 99.9 % of samples. A metric with no error has no row."
    )
    note += (
        " The signed mean and the greatest error are in Hz, Hz/s or p.u., and False secure"
        " is the rate for that metric's limit alone."
    ) * full
    note += " For a voltage it is the higher value that is optimistic." * (DETAILED in summary)
    return TextTable.of("Relative errors", rows, (0, 1), note)


def false_secure_table(summary: dict[str, Any]) -> TextTable:
    rows = []
    for entry in summary["comparisons"]:
        each = entry["false_secure"]
        shares = percent(each["rate"]), interval(each)
        rows.append(
            [pair_label(entry), false_count(entry), *shares, false_count(entry, "insecure")]
        )
    header = ["Model / reference", "False secure", "Rate", "95 % interval", "False insecure"]
    note = (
        "Of the samples that the simpler model passes, the false secure fail in the more detailed"
        " one. The true rate lies in the interval, with 95 % confidence. Of those that it fails,"
        " the false insecure pass there."
    )
    return TextTable("Verdicts that the reference overturns", header, rows, note=note)
