"""The tables and facts that the commands print, from the files that make them."""

from validation.report.cells import METRIC_HEADINGS, TextTable, number, percent
from validation.report.plan_tables import cost_table, plan_facts, values_table
from validation.report.verdict_tables import model_table, network_tables, verdict_facts

__all__ = [
    "METRIC_HEADINGS",
    "TextTable",
    "cost_table",
    "model_table",
    "network_tables",
    "number",
    "percent",
    "plan_facts",
    "values_table",
    "verdict_facts",
]
