"""The real days from which an outage is hardest to last."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Case


def hardest_outage_days(case: Case, demand_kw: Floats, renewable_kw: Floats) -> list[int]:
    """At most three days, from 0; none without `[outage] hours`.

    From them, an outage has the most critical energy, the most that every renewable on offer would
    leave, and the highest such power. `demand_kw` is (loads, hours), and `renewable_kw` a total.
    """
    critical_kw = demand_kw[[load.is_critical for load in case.spec.loads]].sum(axis=0)
    if not case.outage_h or not critical_kw.any():
        return []

    def hardest_start(kw: Floats) -> int:
        so_far_kwh = np.append(0, np.resize(kw, len(kw) + case.outage_h - 1)).cumsum()
        return int((so_far_kwh[case.outage_h :] - so_far_kwh[: len(kw)]).argmax())

    net_kw = (critical_kw - renewable_kw).clip(min=0)
    hours = hardest_start(critical_kw), hardest_start(net_kw), int(net_kw.argmax())
    return sorted({hour // 24 for hour in hours})
