"""A study's errors and false verdicts as text."""

from __future__ import annotations

from typing import Any

from validation.report.common.cells import LABEL_OF, TextTable, number, percent

#: A relative error below this is only rounding.
NO_ERROR = 1e-7


def pair_label(entry: dict[str, Any]) -> str:
    step = entry.get("step", "all")
    return f"{entry['model']} / {entry['reference']}" + ("" if step == "all" else f", {step}")


def error_table(summary: dict[str, Any], *, full: bool) -> TextTable:
    rows = []
    for entry in summary["comparisons"]:
        for key, each in entry["metrics"].items():
            relative = each["relative"]
            if (relative["max"] or 0) < NO_ERROR or not (full or entry["step"] == "all"):
                continue
            shares = [
                relative["mean"],
                relative["p99"],
                relative["max"],
                each["optimistic_share"],
                each["margin_999"],
            ]
            rows.append([pair_label(entry), LABEL_OF[key], *map(percent, shares)])
            if full:
                sizes = each["signed"]["mean"], each["absolute"]["max"]
                rows[-1] += [*map(number, sizes), percent(each["false_secure"]["rate"])]
    header = ["Model / reference", "Metric", "Mean", "99th", "Max", "Optimistic", "Margin 99.9"]
    extra = ["Signed mean, Hz or Hz/s", "Greatest, Hz or Hz/s", "False secure"] * full
    note = (
        "Mean, 99th and Max are the size of the error: on average, at its 99th percentile and at"
        " most. Optimistic is the share of samples in which the model gives less than the"
        " reference. Margin 99.9 is how much its values must be raised to cover the reference in"
        " 99.9 % of samples. A metric with no error has no row."
    )
    note += (
        " The signed mean and the greatest error are in the metric's own unit, and False secure"
        " is the rate for that metric's limit alone."
    ) * full
    return TextTable("Relative errors", header + extra, rows, (0, 1), note)


def false_secure_table(summary: dict[str, Any]) -> TextTable:
    rows = []
    for entry in summary["comparisons"]:
        each = entry["false_secure"]
        counts = f"{each['count']:,} of {each['called_secure']:,}"
        rows.append(
            [
                pair_label(entry),
                counts,
                percent(each["rate"]),
                " to ".join(map(percent, each["interval"])),
            ]
        )
    return TextTable(
        "Called secure, but not in the reference",
        ["Model / reference", "Samples", "Rate", "95 % interval"],
        rows,
        note="Of the samples that the simpler model passes, these fail in the more detailed one."
        " The true rate lies in the interval, with 95 % confidence.",
    )
