"""One event through time, by a Rosenbrock-W method with error control.

The method is ROS34PW2 (Rang and Angermann, BIT 45, 2005). It keeps its third order with an old
Jacobian, and is stable at any step. Steps therefore grow to minutes as the response dies away,
and the last of them are Newton steps onto the steady state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynamics.arrays import Floats
from dynamics.compiling import compiled, inlined
from dynamics.devices.device import LIKE_FALL, Record
from dynamics.engine.jacobian import Jacobian, differentiate, factorise, solve
from dynamics.engine.ports import CENTRE, Ports
from dynamics.engine.system import System, evaluate, signal, switch
from dynamics.engine.trace import INSTANT_S, record
from dynamics.metrics import COLLAPSE_DEVIATION
from dynamics.response import Ending

_GAMMA = 0.435866521508459
_ALPHAS = np.array(
    [
        [0, 0, 0, 0],
        [2 * _GAMMA, 0, 0, 0],
        [0.8445706001536942, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMAS = np.array(
    [
        [_GAMMA, 0, 0, 0],
        [-2 * _GAMMA, _GAMMA, 0, 0],
        [-0.9033805701304408, 0.054180672388095326, _GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.5452602553351021, _GAMMA],
    ]
)
_WEIGHTS = _ALPHAS[3] + _GAMMAS[3]
_LOWER_ORDER = np.array([0.3781090314536937, -0.09604229221242318, 0.5, _GAMMA / 2])
# The form of the method that needs no product with the Jacobian.
_INVERSE = np.linalg.inv(_GAMMAS)
_STAGE = np.vstack([_ALPHAS, _WEIGHTS]) @ _INVERSE
_COUPLING, _ERROR = -_INVERSE, (_WEIGHTS - _LOWER_ORDER) @ _INVERSE

_FIRST_STEP_S, _LEAST_STEP_S = 2e-3, 1e-9
#: The response has settled once it has stood still for as long as it took to get there, and for
#: at least this long plus three of its longest lags.
_SETTLING_S = 30.0
#: Where a unit rests just on a limit, the steps chatter about it by some tolerances for ever.
_CHATTER = 10.0
#: Hunting stays within this many deadbands, and is given this many times as long to settle.
_HUNTING = 4.0
_STEPS_PER_JACOBIAN = 25
#: The nadir is often just before an action, so the time until it has at least this many steps.
_STEPS_BEFORE_ACTION = 16
_LOOK_AHEAD_S = 0.1
#: Below this share of the widest fall, a step's error no longer reaches the nadir.
_PAST_PEAK = 0.95
#: The network is solved to this share of the tolerance.
NETWORK_SHARE = 1e-4


class Work(NamedTuple):
    """Room for one event at a time. Vectors are as long as the longest state vector."""

    state: Floats
    rate: Floats
    scales: Floats
    trial: Floats
    trial_rate: Floats
    resting: Floats
    stages: Floats
    trace: Floats
    jacobian: Jacobian


@compiled
def integrate(
    system: System, run: Record, settings: Ports, times_s: Floats, work: Work
) -> tuple[int, int, int]:
    """From `work.state`, with each row of `settings` from its time on. The last time is infinite.

    Returns the ending, the unit to blame or -1, and the rows of the trace that were written.
    """
    state, rate, trace, size = work.state, work.rate, work.trace, system.state_count
    no_balance = (
        Ending.VOLTAGE_COLLAPSE.value if system.on_network else Ending.FREQUENCY_COLLAPSE.value
    )
    time_s = step_s = factored_s = resting_s = outside_s = switched_s = 0.0
    rows = stage = age = 0
    # Errors in speed are measured against the widest fall so far, or the fall that is to come.
    widest = ahead = 0.0
    _copy(state, work.resting, size)
    while rows < len(trace):
        until_action_s = times_s[stage] - time_s
        if until_action_s < INSTANT_S:
            switch(system, settings[stage])
            time_s += INSTANT_S if stage else 0.0
            if not evaluate(system, state, rate, NETWORK_SHARE * run.tolerance):
                return no_balance, -1, rows
            record(system, state, rate, time_s, trace[rows])
            ahead = max(ahead, _LOOK_AHEAD_S * abs(signal(system, CENTRE, rate)))
            stage, rows, step_s, age = stage + 1, rows + 1, _FIRST_STEP_S, _STEPS_PER_JACOBIAN
            resting_s = switched_s = time_s
            continue
        step_s = min(step_s, (times_s[stage] - switched_s) / _STEPS_BEFORE_ACTION)
        step_s = until_action_s if until_action_s < 1.01 * step_s else step_s
        if age >= _STEPS_PER_JACOBIAN:
            linearise(system, run, work)
            age, factored_s = 0, 0.0
        if step_s != factored_s:
            factorise(system, work.jacobian, _GAMMA * step_s)
            factored_s = step_s
        error, change, fall, still_ahead = np.inf, 0.0, 0.0, 0.0
        if _try_step(system, work, step_s, run.tolerance):
            # A light, well damped island stops falling far short of what its first rate foretells.
            still_ahead = min(ahead, _LOOK_AHEAD_S * abs(signal(system, CENTRE, work.trial_rate)))
            fall = abs(signal(system, CENTRE, work.trial))
            fall_scale = max(widest, fall, run.least_fall + still_ahead)
            error, change = _measure_step(system, work, step_s, run.tolerance, fall_scale)
            error /= run.easing if fall < _PAST_PEAK * widest else 1.0
        if not error <= 1:
            step_s *= max(0.2, 0.8 * error ** (-1 / 3)) if error < np.inf else 0.2
            age = _STEPS_PER_JACOBIAN if age > 2 or (age and step_s > 0.5) else age
            if step_s < _LEAST_STEP_S:
                return no_balance, -1, rows
            continue

        _copy(work.trial, state, size + 2 * len(system.buses))
        _copy(work.trial_rate, rate, size)
        time_s, age = time_s + step_s, _STEPS_PER_JACOBIAN if _note_stops(system) else age + 1
        record(system, state, rate, time_s, trace[rows])
        rows, widest, ahead = rows + 1, max(widest, fall), still_ahead
        if fall >= COLLAPSE_DEVIATION:
            return Ending.FREQUENCY_COLLAPSE.value, -1, rows
        slipped = _out_of_step(system, state) if system.on_network else -1
        if slipped >= 0:
            return Ending.OUT_OF_STEP.value, slipped, rows
        acts_again, settling_s = times_s[stage] < np.inf, _SETTLING_S + 3 * run.longest_lag_s
        if change > 1 or acts_again:
            _copy(state, work.resting, size)
            resting_s = time_s
        elif time_s - resting_s >= max(settling_s, resting_s):
            return Ending.SETTLED.value, -1, rows
        outside_s = time_s if acts_again or fall >= _HUNTING * run.hunting_band else outside_s
        if time_s > _HUNTING * max(settling_s, outside_s):
            return Ending.HUNTING.value, -1, rows
        growth = min(4.0, 0.85 * max(error, 1e-9) ** (-1 / 3))
        # A small gain is not worth a new decomposition.
        step_s *= 1.0 if 0.95 < growth < 1.15 else growth
    return Ending.UNSETTLED.value, -1, rows


@compiled
def linearise(system: System, run: Record, work: Work) -> bool:
    """Take the Jacobian at `work.state`; False if the powers cannot balance there."""
    balanced = evaluate(system, work.state, work.trial_rate, NETWORK_SHARE * run.tolerance)
    if balanced:
        differentiate(system, work.jacobian, work.state, work.trial_rate, work.scales, run.way)
    return balanced


@inlined
def _try_step(system: System, work: Work, step_s: float, tolerance: float) -> bool:
    """Fill `work.trial` and its rates; False if the powers cannot balance on the way.

    The voltages move with the states, which gives each solve of the network a good start.
    """
    size, stages, trial, trial_rate = system.state_count, work.stages, work.trial, work.trial_rate
    length = size + 2 * len(system.buses)
    for stage in range(4):
        for k in range(size):
            total = step_s * (trial_rate[k] if stage else work.rate[k])
            for earlier in range(stage):
                total += _COUPLING[stage, earlier] * stages[earlier, k]
            trial[k] = _GAMMA * total
        solve(system, work.jacobian, trial, stages[stage])
        for k in range(length):
            total = work.state[k]
            for done in range(stage + 1):
                total += _STAGE[stage + 1, done] * stages[done, k]
            trial[k] = total
        if not evaluate(system, trial, trial_rate, NETWORK_SHARE * tolerance):
            return False
    return True


@inlined
def _measure_step(
    system: System, work: Work, step_s: float, tolerance: float, fall_scale: float
) -> tuple[float, float]:
    """The error of `work.trial`, and its distance from `work.resting`, in tolerances."""
    stages, trial, trial_rate = work.stages, work.trial, work.trial_rate
    error = change = 0.0
    for k in range(system.state_count):
        like_fall, estimate = work.scales[k] == LIKE_FALL, 0.0
        allowed = tolerance * (fall_scale if like_fall else work.scales[k])
        for stage in range(4):
            estimate += _ERROR[stage] * stages[stage, k]
        error = max(error, abs(estimate) / allowed)
        allowed *= _CHATTER if like_fall else 1.0
        change = max(change, abs(trial[k] - work.resting[k]) / allowed)
    # A Jacobian from a stop keeps a state there all step, and the estimate cannot tell.
    for n in range(system.moving):
        port = system.ports[n]
        if port.stopped_state >= 0 and port.was_at_stop and not port.at_stop:
            missed = step_s / 2 * abs(trial_rate[port.first_state + port.stopped_state])
            error = max(error, missed / (tolerance * fall_scale))
    return error, change


@compiled
def _copy(source: Floats, target: Floats, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@inlined
def _note_stops(system: System) -> bool:
    """Whether any device has met or left a stop since the last step."""
    changed = False
    for n in range(system.moving):
        port = system.ports[n]
        changed |= port.was_at_stop != port.at_stop
        port.was_at_stop = port.at_stop
    return changed


@compiled
def _out_of_step(system: System, state: Floats) -> int:
    """A unit that has slipped half a turn from the one with most inertia, or -1."""
    ports, heaviest = system.ports, 0
    for n in range(system.moving):
        if ports[n].signal_share[CENTRE] > ports[heaviest].signal_share[CENTRE]:
            heaviest = n
    for n in range(system.moving):
        if ports[n].connected and ports[n].angle_state >= 0:
            reference = state[ports[heaviest].first_state + ports[heaviest].angle_state]
            if abs(state[ports[n].first_state + ports[n].angle_state] - reference) > np.pi:
                return n
    return -1
