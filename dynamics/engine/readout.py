"""From the columns of a batch that has been run to a `Response`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats
from dynamics.engine import trace as columns
from dynamics.engine.batch import Batch
from dynamics.engine.stages import Stages
from dynamics.engine.timers import OF_LOADS, OF_RELAYS, OF_UNITS
from dynamics.island import OperatingPoints
from dynamics.response import Ending, Response

#: What is left of an isochronous set's deviation, below this share of its nadir, is rounding.
_ROUNDING = 1e-4


def read_out(
    points: OperatingPoints, stages: Stages, batch: Batch, summary: NDArray[Any], curves: Floats
) -> Response:
    output_kw, frequency_hz = points.output_kva.real, np.asarray(points.frequency_hz)
    buses = slice(batch.columns.first_bus, batch.columns.first_load)
    speeds = slice(buses.stop + columns.SPEED, None, columns.PER_LOAD)
    signal, power, reactive, current, own_fall = (
        slice(first, buses.start, columns.PER_UNIT)
        for first in range(columns.SIGNAL, columns.ABOVE)
    )
    whole, judged = summary
    whole[:, columns.FALL_RATE] = judged[:, columns.FALL_RATE]
    least, least_s, greatest, greatest_s, last = (whole[key] for key in whole.dtype.names or ())
    if_settled = np.where(batch.runs["ending"] == Ending.SETTLED, 1.0, np.nan)[:, None]
    settled, of_metrics = last * if_settled, [columns.FALL, columns.FALL_RATE, columns.FALL]
    signed = np.stack([least[:, of_metrics], greatest[:, of_metrics]], axis=2)
    kept = np.abs(last[:, columns.FALL]) >= _ROUNDING * np.abs(signed[:, 0]).max(axis=1)
    signed[:, 2] = np.where(kept, last[:, columns.FALL], 0.0)[:, None]
    signed *= (if_settled * frequency_hz[:, None])[..., None]
    metrics_s = np.where(signed.sum(axis=2) < 0, least_s[:, of_metrics], greatest_s[:, of_metrics])
    metrics_s[:, 2] = last[:, columns.TIME]

    units, before_pu = batch.ports[:, : output_kw.shape[1]], np.abs(stages.start_pu)
    before_current_pu = np.abs(points.output_kva) * units["per_rating"]
    if batch.on_network:
        before_current_pu /= np.take_along_axis(before_pu, units["bus"], axis=1)
    on_network = 1.0 if batch.on_network else np.nan
    limit_pu = batch.clocks.units["current_limit_pu"]  # which is 0 for a machine
    return Response(
        ending=batch.runs["ending"].copy(),
        end_s=np.fmax(last[:, columns.TIME], 0.0),
        ending_unit=batch.runs["blamed"].copy(),
        other_root=batch.runs["other_roots"] > 0,
        lost_kva=stages.lost_kva,
        before_pu=before_pu,
        metrics=np.abs(signed).max(axis=2),
        metrics_s=metrics_s * if_settled,
        signed_metrics=signed,
        deepest_pu=least[:, buses],
        lowest_pu=judged["least"][:, buses],
        lowest_s=judged["least_s"][:, buses],
        highest_pu=greatest[:, buses],
        highest_s=greatest_s[:, buses],
        settled_pu=settled[:, buses],
        settled_phasor_pu=batch.voltage_pu * if_settled,
        settled_kva=settled[:, power] + 1j * settled[:, reactive],
        current_pu=np.minimum(greatest[:, current], limit_pu),
        current_s=greatest_s[:, current],
        before_current_pu=before_current_pu,
        settled_current_pu=np.minimum(settled[:, current], np.where(limit_pu, limit_pu, np.inf)),
        slowest_speed=least[:, speeds].clip(min=0),
        rise_kw=np.fmax(greatest[:, signal], 0.0),
        fall_kw=np.fmax(-least[:, signal], 0.0),
        **{key: batch.clocks.units[key] for key in OF_UNITS},
        **{key: batch.clocks.loads[key] for key in OF_LOADS},
        **{key: batch.clocks.relays[key] for key in OF_RELAYS},
        deviation_hz=curves[:, columns.FALL] * frequency_hz[:, None],
        unit_deviation_hz=curves[:, own_fall] * frequency_hz[:, None, None],
        unit_kw=curves[:, power] - output_kw[..., None],
        unit_current_pu=np.minimum(
            curves[:, current], np.where(limit_pu, limit_pu, np.inf)[..., None]
        ),
        motor_speed=curves[:, speeds],
        load_kw=curves[:, buses.stop + columns.DRAWN :: columns.PER_LOAD] * on_network,
        voltage_pu=curves[:, buses],
    )
