"""Thresholds that make a study pass or fail, for use in a user's own CI."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from dynamics.metrics import METRICS
from planner.errors import InputError, suggest

_STATISTICS = ("mean", "p50", "p90", "p99", "p999", "max", "optimistic", "margin", "false_secure")
_METRIC_NAMES = {key.split("_")[0]: key for key in METRICS}


@dataclass(frozen=True)
class Gate:
    """`[MODEL-REFERENCE.][METRIC.][STATISTIC=]VALUE`. What is left out means all, or the mean."""

    pair: str | None
    metric: str | None
    statistic: str
    threshold: float

    @classmethod
    def parse(cls, text: str, models: list[str]) -> Gate:
        key, _, value = text.rpartition("=")
        try:
            threshold = float(value.strip().removesuffix("%")) / (100 if "%" in value else 1)
        except ValueError:
            threshold = math.nan
        if not threshold >= 0:
            raise InputError(
                f"--fail-above {text}: end it with a share, as in nadir.p99=0.02 or 2%."
            )
        pairs = ["-".join(pair) for pair in combinations(models, 2)]
        words, known = key.split(".") if key else [], [*pairs, *_METRIC_NAMES, *_STATISTICS]
        for word in words:
            if word not in known:
                raise InputError(
                    f"--fail-above {text}: '{word}' is unknown. {suggest(word, known)}"
                )
        chosen = [
            [word for word in words if word in kind] for kind in (pairs, _METRIC_NAMES, _STATISTICS)
        ]
        if max(map(len, chosen)) > 1:
            raise InputError(
                f"--fail-above {text}: name one pair, metric and statistic; repeat the option for"
                " more."
            )
        pair, metric, statistic = (each[0] if each else None for each in chosen)
        return cls(pair, metric, statistic or "mean", threshold)

    def failures(self, comparisons: list[dict[str, Any]]) -> list[str]:
        found = []
        for entry in comparisons:
            pair = f"{entry['model']}-{entry['reference']}"
            if entry["step"] != "all" or self.pair not in (None, pair):
                continue
            if self.statistic == "false_secure" and self.metric is None:
                values = {pair: entry["false_secure"]["rate"] or 0.0}
            else:
                values = {
                    f"{pair}.{name}": self._value(entry["metrics"][key])
                    for name, key in _METRIC_NAMES.items()
                    if self.metric in (None, name)
                }
            for label, value in values.items():
                if value is None:
                    found.append(f"{label}.{self.statistic} could not be measured")
                elif value > self.threshold:
                    found.append(
                        f"{label}.{self.statistic} is {100 * value:.4g} %, above"
                        f" {100 * self.threshold:.4g} %"
                    )
        return found

    def _value(self, of_metric: dict[str, Any]) -> float | None:
        others = {
            "optimistic": of_metric["optimistic_share"],
            "margin": of_metric["margin_999"],
            "false_secure": of_metric["false_secure"]["rate"] or 0.0,
        }
        return (of_metric["relative"] | others)[self.statistic]
