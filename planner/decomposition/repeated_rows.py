"""Most of a fleet's constraints are the same on every day, so Pyomo need write them only once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import pyomo.core as pyo

from planner.case.case import Case
from planner.model.notation import Model
from planner.model.terms import Terms
from planner.problem.problem import Problem
from planner.solver.matrix import Matrix, Rows

#: The families that hold no series of the case, and nothing of a neighbouring day.
SAME_EVERY_DAY = (
    *("energy_balance", "converter_rating", "footroom", "least_output", "capacity_factor"),
    *("energy_to_ride_through", "room_to_ride_through", "charged_to_form_the_grid"),
    *("daily_energy", "behind_another", "moves_from_last_hour"),
)
_KNOWN: WeakKeyDictionary[Case, dict[tuple[object, ...], dict[str, Rows]]] = WeakKeyDictionary()


class _Model(pyo.ConcreteModel):  # type: ignore[misc]
    """It passes over the families that are `known`."""

    known: dict[str, Rows]

    def Constraint(self, *indices: Any) -> Callable[[Any], Any]:
        def add(rule: Any) -> Any:
            if rule.__name__ not in self.known:
                self.add_component(rule.__name__, pyo.Constraint(*indices, rule=rule))
            return rule

        return add


def empty_model(problem: Problem, terms: Terms, *, certified: bool) -> Model:
    m = _Model()
    m.known = {}
    if terms.built is not None and not problem.elastic:
        # All that decides which variables there are, and so the numbers of their columns.
        layout = (
            *(terms.built.tobytes(), terms.smooth, terms.near is None, certified, terms.switching),
            *(problem.hour_count, problem.continuous, problem.boundary is None),
            int(problem.exports_fetch_more.sum()),
        )
        m.known = _KNOWN.setdefault(problem.case, {}).setdefault(layout, {})
    return m


def add_repeated_rows(m: Model, matrix: Matrix) -> None:
    """Add the rows that the model passed over, or else keep its own for the next day."""
    for name in SAME_EVERY_DAY:
        if name in m.known:
            matrix.add_rows(m.known[name])
        elif name in matrix.loaded:
            m.known[name] = matrix.loaded[name]
