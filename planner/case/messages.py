"""Turn the schema's findings into messages with a place, a cause and a remedy."""

from __future__ import annotations

import re
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from planner.case.schema.case_spec import CaseSpec
from planner.case.schema.event_spec import KINDS
from planner.case.source import Place, Source
from planner.errors import InputError, nearest, suggest
from planner.spec import KeyProblemError

_MOST_SHOWN = 8
#: The keys that people write in per cent by mistake.
_FRACTION = re.compile(
    r"droop|frequency_dip|load_step|flexible_share|max_capacity_factor|round_trip_efficiency"
    r"|turbine_fraction|discount_rate|(min_)?power_factor|(min|max)_voltage_pu"
    r"|share|(sag|start_voltage)_pu|(motor|impedance)_share|(impedance|dropout|cease_below|cease_above|r|x_transient)_pu"
)
_REMEDIES = {
    "ratio": "It is the tap, and not the turns ratio: for 2.5 % more voltage write 1.025.",
    "roll_off_hz": "It is the fall below the nominal frequency at which the roll-off begins.",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def validate(source: Source) -> CaseSpec:
    try:
        return CaseSpec.model_validate(source.tables)
    except ValidationError as failure:
        faults = sorted(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    # A misspelt key is also a missing one, which need not be said twice.
    misspelt = {
        (*fault["loc"][:-1], nearest(str(fault["loc"][-1]), _keys_at(fault["loc"][:-1])))
        for fault in faults
        if fault["type"] == "extra_forbidden"
    }
    lines = [
        source.describe(*_explain(fault))
        for fault in faults
        if not (fault["type"] == "missing" and fault["loc"] in misspelt)
    ]
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"... and {len(lines) - _MOST_SHOWN} more."]
    raise InputError("\n".join(lines))


def _keys_at(place: Place) -> list[str]:
    model: type[BaseModel] = CaseSpec
    for part in place:
        owners = (each for each in (model, *KINDS.values()) if issubclass(each, model))
        if owner := next((each for each in owners if part in each.model_fields), None):
            annotation: Any = owner.model_fields[str(part)].annotation
            options = [annotation]
            for option in options:
                options += get_args(option)
            model = next(o for o in options if isinstance(o, type) and issubclass(o, BaseModel))
    return [field.alias or name for name, field in model.model_fields.items()]


def _explain(fault: Any) -> tuple[Place, str]:
    place, kind, value, context = fault["loc"], fault["type"], fault["input"], fault.get("ctx", {})
    key = str(place[-1]) if place else ""
    if kind == "extra_forbidden":
        return place, f"unknown key. {suggest(key, _keys_at(place[:-1]))}"
    if kind == "missing":
        return place, "is missing. Add it."
    if isinstance(problem := context.get("error"), KeyProblemError):
        return (*place, *problem.within, problem.key), str(problem)
    if kind == "value_error":
        return place, f"{value!r} {problem}"
    if place == ("format",) and not isinstance(value, str):
        return place, f"this release reads format 1, not {value!r}. Upgrade Islandproof."
    if kind == "finite_number":
        return place, f"{value} is not a finite number. Give the real value."
    if kind == "too_long":
        return place, f"{len(value):,} items are above the limit of {context['max_length']:,}."
    for bound, words in _BOUNDS.items():
        if bound in context:
            remedy = _REMEDIES.get(key, "Check the value and its unit.")
            if _FRACTION.fullmatch(key) and isinstance(value, int | float) and 1 <= value <= 150:
                remedy = f"It is a fraction: for {value:g} % write {value / 100:g}."
            elif key.endswith("_kv") and isinstance(value, int | float) and value > 1:
                remedy = f"It is in kV: for {value:g} V write {value / 1000:g}."
            return place, f"must be {words} {context[bound]:g}, not {value}. {remedy}"
    if kind in ("model_type", "dict_type", "list_type"):
        wanted = "a list, as in [[units]] or [1, 2]" if kind == "list_type" else "a table of keys"
        return place, f"must be {wanted}."
    return place, f"{fault['msg'].removeprefix('Input ')}, not {str(value)[:60]!r}."
