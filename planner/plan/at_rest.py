"""The state of rest of an island whose scheduled outputs do not quite meet its load."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats
from dynamics.island import Island, OperatingPoints
from dynamics.network.power_flow import power_flow

_SHARING_ROUNDS = 30


def shares_of(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(min=1e-9))


def balanced(
    island: Island,
    points: OperatingPoints,
    forming: Flags,
    range_kw: tuple[Floats, Floats],
    root_pu: Floats,
) -> tuple[Complexes, Complexes]:
    """The outputs and voltages once the units that form the grid share, by rating, what is lacking.

    That is what a schedule leaves to the grid, or what the loads drew less after an islanding, at
    its lower frequency and voltage. A unit at the end of its range takes no more while others can.
    """
    output_kva = points.output_kva
    ratings = forming * np.array([each.rating_kva for each in island.connections])
    low_kw, high_kw = (
        np.minimum(range_kw[0], output_kva.real),
        np.maximum(range_kw[1], output_kva.real),
    )
    # A flow whose first bus is at V is that of 1 / V² of the power at 1 p.u.
    scale = root_pu[:, None] ** 2
    for _ in range(_SHARING_ROUNDS):
        flow = power_flow(island, replace(points, output_kva=output_kva).drawn_kva(island) / scale)
        lacking_kva = np.nan_to_num(flow.grid_kva)[:, None] * scale
        if not (np.abs(lacking_kva) > 1e-7).any():
            break
        output_kw = output_kva.real
        able = ratings * np.where(lacking_kva.real > 0, output_kw < high_kw, output_kw > low_kw)
        any_able = able.any(axis=1, keepdims=True)
        asked_kw = output_kw + shares_of(np.where(any_able, able, ratings)) * lacking_kva.real
        within_kw = asked_kw.clip(np.minimum(low_kw, output_kw), np.maximum(high_kw, output_kw))
        reactive_kvar = output_kva.imag + shares_of(ratings) * lacking_kva.imag
        output_kva = np.where(any_able, within_kw, asked_kw) + 1j * reactive_kvar
    # What has not converged is no state of rest, but with no grid former that is the fault to name.
    adrift = (np.abs(lacking_kva) > 1e-3) & ratings.any(axis=1, keepdims=True)
    return output_kva, np.where(adrift, np.nan, flow.voltage_pu * root_pu[:, None])
