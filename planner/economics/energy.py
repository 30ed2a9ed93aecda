"""Where a plan's energy comes from in a year: what a site with no grid has in place of a bill."""

from __future__ import annotations

import numpy as np

from planner.case.schema.unit_spec import UnitSpec
from planner.plan.baselines import Energy, UnitYear
from planner.plan.decisions import curtailed_kw, starts, units_on
from planner.plan.plan import Plan


def burns_fuel(unit: UnitSpec) -> bool:
    """A genset does, and so does any source whose kWh have a cost, unless it is PV or wind."""
    has_cost = bool(unit.energy_cost or unit.co2_kg_per_kwh)
    weather_driven = unit.varies and not unit.is_machine
    return not unit.storage_kwh and (unit.is_genset or (has_cost and not weather_driven))


def energy_of(plan: Plan) -> Energy | None:
    """None with a grid, and for a plan that breaks its rules."""
    if plan.case.has_grid or plan.status == "invalid":
        return None
    problem, operation, weight = plan.problem, plan.operation, plan.problem.weight
    on = units_on(problem, plan.design, operation)
    output_kwh = operation.output_kw.clip(min=0) @ weight
    running_h, started = on @ weight, starts(problem, on) @ weight
    units, fuel_kwh, renewable_kwh = {}, 0.0, 0.0
    for n in np.flatnonzero(plan.design.built).tolist():
        spec, kwh = problem.assets[n].spec, float(output_kwh[n])
        fuelled, renewable = burns_fuel(spec), not (burns_fuel(spec) or spec.storage_kwh)
        cost = spec.energy_cost * kwh + spec.running_cost * running_h[n]
        cost += spec.start_cost * started[n]
        units[problem.assets[n].name] = UnitYear(
            output_kwh=kwh,
            fuel_cost=float(cost) if fuelled else None,
            running_h=float(running_h[n]) if spec.is_machine else None,
            starts=float(started[n]) if spec.is_machine else None,
            spilt_kwh=max(float(problem.available_kw[n] @ weight) - kwh, 0) if renewable else None,
        )
        fuel_kwh, renewable_kwh = fuel_kwh + kwh * fuelled, renewable_kwh + kwh * renewable
    served_kwh = float(operation.load_kw.sum(axis=0) @ weight)

    def total(key: str) -> float:
        return float(sum(getattr(unit, key) or 0.0 for unit in units.values()))

    return Energy(
        served_kwh=served_kwh,
        curtailed_kwh=float(curtailed_kw(problem, operation.load_kw).sum(axis=0) @ weight),
        fuel_kwh=fuel_kwh,
        renewable_share=renewable_kwh / (fuel_kwh + renewable_kwh or 1.0),
        cost_per_kwh=plan.costs.total / served_kwh if served_kwh > 0 else None,
        **{key: total(key) for key in ("fuel_cost", "running_h", "starts", "spilt_kwh")},
        units=units,
    )
