"""An islanding that was simulated in the seamless hours alone, laid out over all of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Flags
from dynamics.response import Ending, Response
from validation.schedules.schedule import Schedule
from validation.verify.judging import Judged, ModelResult
from validation.verify.verification import Verification

_VOLTAGES = (
    "before_pu",
    "deepest_pu",
    "lowest_pu",
    "highest_pu",
    "settled_pu",
    "settled_phasor_pu",
)
_UNKNOWN = (
    "lost_kva",
    "slowest_speed",
    "stalled_s",
    "run_up_s",
    "lasting_dip_pu",
    "relay_held",
    "trip_s",
)
#: What a dark hour has in a response, where that is not 0: nothing happens in it.
_AT_REST = {"ending": Ending.SETTLED, "ending_unit": -1}
_BLANKS: dict[str, Any] = dict.fromkeys(_VOLTAGES, 1) | dict.fromkeys(_UNKNOWN, np.nan) | _AT_REST


def over_all_hours(found: Verification, schedule: Schedule) -> Verification:
    """The dark hours of `schedule` are `covered` by none of the models, and fail in none."""
    seamless = ~schedule.dark
    models = {name: _spread_model(model, seamless) for name, model in found.models.items()}
    phasor = models.get("phasor")
    found = replace(
        found,
        schedule=schedule,
        models=models,
        linear_secure_kw=_spread(found.linear_secure_kw, seamless, np.nan),
        secure_exchange_kw=_spread(found.secure_exchange_kw, seamless, np.nan),
        clipped=_spread(found.clipped, seamless),
        phasor=phasor.response if isinstance(phasor, Judged) else None,
    )
    return found if seamless.any() else replace(found, reference={}, notes=schedule.assumptions)


def _spread(values: np.ndarray, seamless: Flags, blank: Any = 0) -> np.ndarray:
    found = np.full((len(seamless), *values.shape[1:]), blank, dtype=values.dtype)
    found[seamless] = values[: seamless.sum()]
    return found


def _spread_model(model: ModelResult, seamless: Flags) -> ModelResult:
    told = iter(model.reasons)
    model = replace(
        model,
        metrics=_spread(model.metrics, seamless),
        reasons=[next(told) if each else "" for each in seamless],
        covered=seamless if model.covered is None else _spread(model.covered, seamless),
    )
    if not isinstance(model, Judged):
        return model
    parts = vars(model.response).items()
    response = Response(*(_spread(values, seamless, _BLANKS.get(key, 0)) for key, values in parts))
    return replace(model, response=response, usage=_spread(model.usage, seamless))
