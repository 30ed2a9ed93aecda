"""Thresholds that make a study pass or fail, for use in a user's own CI."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dynamics.metrics import METRICS
from planner.errors import InputError, suggest
from planner.spec import parse_share
from validation.study.ladder import DETAILED, pairs

_STATISTICS = ("mean", "p50", "p90", "p99", "p999", "max", "optimistic", "margin", "false_secure")
_METRIC_NAMES = {key.split("_")[0]: key for key in METRICS}


def above(share: float, threshold: float) -> str:
    return f"is {100 * share:.4g} %, above {100 * threshold:.4g} %"


@dataclass(frozen=True)
class Threshold:
    """`[MODEL-REFERENCE.][METRIC.][STATISTIC=]VALUE`. What is left out means all, or the mean.

    A pair with the `detailed` model counts only if it is named.
    """

    pair: str | None
    metric: str | None
    statistic: str
    share: float

    @classmethod
    def parse(cls, text: str, models: list[str], events: bool = False) -> Threshold:
        def refuse(problem: str) -> InputError:
            return InputError(f"--fail-above {text}: {problem}")

        key, _, value = text.rpartition("=")
        if not (share := parse_share(value)) >= 0:
            raise refuse("end it with a share, as in nadir.p99=0.02 or 2%.")
        kinds = ["-".join(pair) for pair in pairs(models, events)], _METRIC_NAMES, _STATISTICS
        words, known = key.split(".") if key else [], [word for kind in kinds for word in kind]
        for word in (word for word in words if word not in known):
            raise refuse(f"'{word}' is unknown. {suggest(word, known)}")
        chosen = [[word for word in words if word in kind] for kind in kinds]
        if max(map(len, chosen)) > 1:
            raise refuse("name one pair, metric and statistic; repeat the option for more.")
        pair, metric, statistic = (each[0] if each else None for each in chosen)
        return cls(pair, metric, statistic or "mean", share)

    def failures(self, comparisons: list[dict[str, Any]]) -> Iterator[str]:
        for entry in comparisons:
            pair = f"{entry['model']}-{entry['reference']}"
            named = (pair,) if entry["reference"] == DETAILED else (None, pair)
            if entry["step"] != "all" or self.pair not in named:
                continue
            names = [self.metric] if self.metric else _METRIC_NAMES
            values = {f"{pair}.{x}": self._value(entry["metrics"][_METRIC_NAMES[x]]) for x in names}
            if self.statistic == "false_secure" and self.metric is None:
                values = {pair: entry["false_secure"]["rate"] or 0.0}
            for label, value in values.items():
                if value is None:
                    yield f"{label}.{self.statistic} could not be measured"
                elif value > self.share:
                    yield f"{label}.{self.statistic} {above(value, self.share)}"

    def _value(self, of_metric: dict[str, Any]) -> float | None:
        others = {
            "optimistic": of_metric["optimistic_share"],
            "margin": of_metric["margin_999"],
            "false_secure": of_metric["false_secure"]["rate"] or 0.0,
        }
        return (of_metric["relative"] | others)[self.statistic]
