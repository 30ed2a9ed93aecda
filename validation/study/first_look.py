"""How often a plan with no [uncertainty] would fail: a short tolerance study, for `run`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from planner.case.tolerances import parameters_of
from validation.schedules.variation import varied_batches
from validation.study.risk import chance
from validation.study.tolerance_samples import UncertainSchedule
from validation.verify.every_event import verify_events
from validation.verify.judging import Effort
from validation.verify.verification import Risk, Verification

USUAL = {"load": 0.05, "inertia_s": 0.2}
#: The least and the most samples, between which there is one for every so many hours.
_ON_ONE_BUS, _ON_A_NETWORK = (400, 2000, 4), (96, 400, 20)
#: A network takes one set of devices at a time, so its samples share so many draws of them.
_DRAWS = 12


def with_risk(found: Verification) -> Verification:
    """The verdict stays. The samples are few, so that they add little to a run."""
    given = found.schedule.as_given
    if found.box or not found.simulated or found.unverified.any():
        return found
    parameters = parameters_of(given.case, given.assets, USUAL, skip_idle=True)
    least, most, hours_each = _ON_A_NETWORK if given.case.needs_phasor else _ON_ONE_BUS
    count = min(max(len(given) // hours_each, least), most)
    uncertain = UncertainSchedule.of(found, parameters, 0)
    rows, factors = uncertain.draw(0, count)
    for n, each in enumerate(parameters):
        if given.case.needs_phasor and not each.is_forecast:
            # One from each equal part of the range, since so few could otherwise all lie high.
            places = (2 * np.random.default_rng(n).permutation(_DRAWS) + 1) / _DRAWS - 1
            factors[:, n] = 1 + each.share * np.resize(places, count)
    failing = np.isin(rows, list(uncertain.fixed_faults))
    for some, hours in varied_batches(given.take(rows), parameters, factors):
        failing[some] |= verify_events(hours, hours.events, Effort(verdict_only=True)).failing
    failures = int(failing.sum())
    low, high = chance(failures, count)["interval"]
    return replace(found, risk=Risk(USUAL, count, failures, low, high))
