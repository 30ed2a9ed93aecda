"""From HOMER's gross outputs on two buses to what each component gives the AC bus."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats
from validation.schedules.other_tools.result import Component

_MOST_SEARCHED = 12
_SAMPLED_STEPS = 500


@dataclass(frozen=True, eq=False)
class Converter:
    inverter_in_kw: Floats
    inverter_out_kw: Floats
    rectifier_in_kw: Floats
    rectifier_out_kw: Floats

    @property
    def efficiency(self) -> float:
        """Of the inverter, or of the rectifier if only that ran."""
        for taken, given in (
            (self.inverter_in_kw, self.inverter_out_kw),
            (self.rectifier_in_kw, self.rectifier_out_kw),
        ):
            if taken.sum() > 0:
                return float(given.sum() / taken.sum())
        return 1.0


def on_alternating_current(
    components: list[Component], converter: Converter, direct_load_kw: Floats, excess_kw: Floats
) -> tuple[list[Component], Floats, Floats]:
    """The components, the excess that none can curtail, and the losses that none can bear.

    Renewable units give up the excess on their own bus, and keep it as headroom. The inverter's
    loss comes off the DC sources, and the rectifier's is added to what the batteries draw.
    """
    output_kw = np.reshape([each.output_kw for each in components], (-1, len(excess_kw)))
    taken_kw = converter.inverter_in_kw - converter.rectifier_out_kw + direct_load_kw
    direct = _on_direct_current(output_kw, taken_kw, excess_kw)
    renewable = np.array([c.available_kw is not None and not c.storage for c in components], bool)
    direct_excess_kw = (output_kw[direct].sum(axis=0) - taken_kw).clip(0, excess_kw)
    curtailed_kw = sum(
        _shared(kw, output_kw.clip(min=0) * (renewable & bus)[:, None])
        for bus, kw in ((direct, direct_excess_kw), (~direct, excess_kw - direct_excess_kw))
    )
    net_kw = output_kw - curtailed_kw
    inverting_kw = converter.inverter_in_kw - converter.inverter_out_kw
    rectifying_kw = converter.rectifier_in_kw - converter.rectifier_out_kw
    lost_kw = _shared(inverting_kw, net_kw.clip(min=0) * direct[:, None])
    lost_kw += _shared(rectifying_kw, (-net_kw).clip(min=0) * direct[:, None])
    moved = []
    for n, component in enumerate(components):
        given_kw, available_kw = net_kw[n] - lost_kw[n], component.available_kw
        if available_kw is not None and direct[n]:
            spare_kw = (available_kw - net_kw[n].clip(min=0)) * converter.efficiency
            available_kw = given_kw.clip(min=0) + spare_kw
        floor_kw = None if component.floor_kw is None else component.floor_kw - lost_kw[n]
        moved.append(
            replace(component, output_kw=given_kw, available_kw=available_kw, floor_kw=floor_kw)
        )
    dumped_kw = excess_kw - np.sum(curtailed_kw, axis=0)
    return moved, dumped_kw, inverting_kw + rectifying_kw - lost_kw.sum(axis=0)


def _shared(amount_kw: Floats, parts_kw: Floats) -> Floats:
    """The amount in proportion to the parts, and no more than they hold."""
    total_kw = parts_kw.sum(axis=0)
    share = np.divide(amount_kw, total_kw, out=np.zeros(len(total_kw)), where=total_kw > 0)
    return parts_kw * share.clip(0, 1)


def _on_direct_current(output_kw: Floats, taken_kw: Floats, excess_kw: Floats) -> Flags:
    """The export names no buses, so these are the fewest components that balance the DC bus."""
    count, steps = output_kw.shape
    if not taken_kw.any() or count > _MOST_SEARCHED:
        return np.zeros(count, dtype=bool)
    # Each component's busiest step is in the sample, so that one which seldom runs is placed too.
    sample = np.append(
        np.arange(0, steps, max(1, steps // _SAMPLED_STEPS)), np.abs(output_kw).argmax(axis=1)
    )
    sets = np.array(sorted(itertools.product((False, True), repeat=count), key=sum), dtype=bool)
    left_kw = sets @ output_kw[:, sample] - taken_kw[sample]
    misfit_kw = np.abs(left_kw - left_kw.clip(0, excess_kw[sample])).mean(axis=1)
    return sets[np.argmax(misfit_kw <= misfit_kw.min() + 1e-6)]
