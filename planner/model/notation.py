"""What the constraint families are written with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression

#: A Pyomo model or block, and a constraint's expression. Pyomo has no types for them.
Model: TypeAlias = Any
Relation: TypeAlias = Any
#: From a `Problem` and its `ModelSettings` to arrays, whose last axis is the hours.
LookUp: TypeAlias = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Draw:
    """Variables, one an hour, that each take this many kW and kvar from a bus."""

    variables: Sequence[Any]
    bus: int
    kw: float
    kvar: float


def dot(coefficients: ArrayLike, variables: Sequence[Any]) -> Any:
    """Σ coefficient · variable, built without Pyomo's slower operators."""
    factors = np.broadcast_to(coefficients, len(variables)).tolist()
    pairs = zip(factors, variables, strict=True)
    return LinearExpression([MonomialTermExpression(pair) for pair in pairs if pair[0]])


def hourly(variable: Any, owner: int) -> list[Any]:
    """One unit's or load's part of a variable that is indexed by (owner, hour)."""
    return [variable[owner, h] for h in variable.model().hours]


def given(m: Model, look_up: LookUp, *indices: Any) -> Any:
    """Data that differs from day to day. It is looked up anew whenever the model is used again."""
    m.inputs.append((data := pyo.Var(*indices), look_up))
    return data


def bound(m: Model, variable: Any, look_up: LookUp) -> None:
    """Give a variable the lower and upper bounds that are looked up, as `given` data is."""
    m.bounds.append((variable, look_up))


def priced(prices: Any, amounts: Sequence[Any]) -> Any:
    """Σ price · amount over the hours, where the prices are `given`."""
    return sum(prices[h] * amount for h, amount in enumerate(amounts))
