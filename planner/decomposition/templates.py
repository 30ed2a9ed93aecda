"""Pyomo writes the model of a day or a month once, and other days then fill in their own data."""

from __future__ import annotations

import threading
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from planner.model.islanding.reserves import set_definitions
from planner.model.islanding.responding_sets import RespondingSets
from planner.model.notation import Model
from planner.model.planning_model import add_own_families, add_planning_model, layout
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem
from planner.solver.compiled import CompiledBlock, Numbering
from planner.solver.highs import Solver

#: The templates that were used last are kept, up to so many hours in all.
_MOST_HOURS = 3000


class _Template(NamedTuple):
    model: Model
    compiled: CompiledBlock


_TEMPLATES: dict[Hashable, _Template] = {}
_LOCK = threading.Lock()  # a cluster's worker may run several jobs at once


class _Extension(pyo.ConcreteModel):  # type: ignore[misc]
    """What one use adds to a template. It sees the template's components as its own."""

    def __getattr__(self, name: str) -> Any:
        shared = vars(self).get("shared", {})
        return shared[name] if name in shared else super().__getattr__(name)


def solver_for(
    problem: Problem, settings: ModelSettings, sets: RespondingSets | None, cost_scale: float
) -> Solver:
    with PauseGC():  # a model is a great many small objects, and none of them is garbage
        template, m = _template(problem, settings, sets), _Extension()
        m.shared = vars(template.model)
        add_own_families(m, problem, settings)
        inputs = [np.ravel(look_up(problem, settings)) for _, look_up in m.inputs]
        solver = Solver(m, cost_scale, template.compiled, np.concatenate(inputs))
    for variable, look_up in m.bounds:
        solver.set_bounds(solver.place(variable), *map(np.ravel, look_up(problem, settings)))
    return solver


def _template(problem: Problem, settings: ModelSettings, sets: RespondingSets | None) -> _Template:
    key = layout(problem, settings, certified=sets is not None)
    with _LOCK:
        found = _TEMPLATES[key] = (
            _TEMPLATES.pop(key) if key in _TEMPLATES else _written(problem, settings, sets)
        )
        while sum(len(each.model.hours) for each in _TEMPLATES.values()) > _MOST_HOURS:
            del _TEMPLATES[next(iter(_TEMPLATES))]
    return found


def _written(problem: Problem, settings: ModelSettings, sets: RespondingSets | None) -> _Template:
    m = pyo.ConcreteModel()
    add_planning_model(m, problem, settings, certified=sets is not None)
    kinds = set_definitions(m, sets.shares, sets.tables[0]) if sets else []
    generated = [variable for kind in kinds for variable in kind.variables]
    inputs = [item for data, _ in m.inputs for item in data.values()]
    return _Template(m, CompiledBlock(m, Numbering(generated, inputs)))
