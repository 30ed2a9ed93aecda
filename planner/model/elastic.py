"""The limits that an infeasible case may miss, and what missing them costs.

Each day's greatest miss costs most, since it is the power or rating that a user would have to add.
The least energy alone would let a battery empty early, and leave one hour far short.
"""

from __future__ import annotations

import pyomo.core as pyo

from planner.model.notation import Model, Relation

#: The cost of a kW in one hour, as a share of the cost of a kW in the day's greatest miss.
HOURLY_SHARE = 0.04
#: Below the cost of 1 for a network limit, so that no line is overloaded to hide a shortage.
_SUPPLY_COST = 0.25


def make_supply_elastic(m: Model) -> None:
    """Let supply miss demand, and let nothing else cost anything."""
    m.short, m.surplus = (pyo.Var(m.hours, bounds=(0, None)) for _ in range(2))
    m.greatest_miss = pyo.Var(m.days, bounds=(0, None))
    for h, balance in m.power_balance.items():
        balance.set_value(balance.body + m.short[h] - m.surplus[h] == balance.upper)

    @m.Constraint(m.hours)
    def miss_is_at_most_the_greatest(m: Model, h: int) -> Relation:
        return m.short[h] + m.surplus[h] <= m.greatest_miss[h // 24]

    hourly = sum(m.short.values()) + sum(m.surplus.values())
    if hasattr(m, "reactive_balance"):
        m.short_kvar = pyo.Var(m.hours, bounds=(0, None))
        for h, balance in m.reactive_balance.items():
            balance.set_value(balance.body + m.short_kvar[h] == balance.upper)
        hourly += sum(m.short_kvar.values())
    m.total_cost.set_value(_SUPPLY_COST * (sum(m.greatest_miss.values()) + HOURLY_SHARE * hourly))
