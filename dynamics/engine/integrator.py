"""One event through time, by a Rosenbrock-W method with error control.

The method is ROS34PW2 (Rang and Angermann, BIT 45, 2005). It keeps its third order with an old
Jacobian, and is stable at any step. Steps therefore grow to minutes as the response dies away,
and the last of them are Newton steps onto the steady state.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.engine.compiling import compiled, compiled_and_cached
from dynamics.engine.controls import (
    hold_throttles,
    hunting_band,
    leaving_rate,
    lift_deadband,
    lift_idle_limits,
    note_stops,
)
from dynamics.engine.network import Buses
from dynamics.engine.records import Units
from dynamics.engine.response import Ending
from dynamics.engine.system import (
    SCALED_AS_SPEED,
    Event,
    Frame,
    beyond_field_limits,
    centre_fall,
    drop_armed_loads,
    evaluate,
    out_of_step,
    start,
)
from dynamics.engine.trace import INSTANT_S, record
from dynamics.metrics import COLLAPSE_DEVIATION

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
_STAGE, _COUPLING = _ALPHAS @ _INVERSE, -_INVERSE
_ADVANCE, _ERROR = _WEIGHTS @ _INVERSE, (_WEIGHTS - _LOWER_ORDER) @ _INVERSE

_FIRST_STEP_S, _LEAST_STEP_S = 2e-3, 1e-9
#: The response has settled once it has stood still for as long as it took to get there, and for
#: at least this long plus three of its longest lags.
_SETTLING_S = 30.0
#: Where a unit rests just on a limit, the steps chatter about it by some tolerances for ever.
_CHATTER = 10.0
#: Hunting stays within this many deadbands, and is given this many times as long to settle.
_HUNTING = 4.0
_STEPS_PER_JACOBIAN = 25
#: The nadir is often just before the loads drop, so that time has at least this many steps.
_STEPS_BEFORE_DROP = 16
_LEAST_SPEED_SCALE, _LOOK_AHEAD_S = 1e-4, 0.1


@compiled_and_cached
def integrate(
    units: Units, buses: Buses, event: Event, tolerance: float, trace: Floats
) -> tuple[int, int, int, Floats]:
    """Start from rest, and write a row of `trace` for each step while there is room.

    Returns the ending, the unit to blame or -1, the rows written, and the last Jacobian.
    """
    state, scales, frame = start(units, buses, event)
    size, settling_s = len(state), _SETTLING_S
    jacobian, factors = np.zeros((size, size)), np.zeros((size, size))
    pivots, stages = np.zeros(size, np.intp), np.zeros((4, size))
    rate, trial, trial_rate = np.zeros(size), np.zeros(size), np.zeros(size)
    for n in range(len(units)):
        settling_s = max(settling_s, _SETTLING_S + 3 * units[n].time_constant_s)
    blamed = beyond_field_limits(units, state) if len(buses) else -1
    if blamed >= 0:
        return Ending.FIELD_LIMIT.value, blamed, 0, jacobian
    no_balance = Ending.VOLTAGE_COLLAPSE.value if len(buses) else Ending.FREQUENCY_COLLAPSE.value
    network_tolerance = 1e-4 * tolerance
    if event.shed_s == 0:
        frame = drop_armed_loads(buses, frame)
    if not evaluate(units, buses, frame, state, rate, network_tolerance):
        return no_balance, -1, 0, jacobian
    record(units, buses, frame, state, rate, 0.0, trace[0])

    # Errors in speed are measured against the widest fall so far, or the fall that is to come.
    widest, ahead = 0.0, _LOOK_AHEAD_S * abs(centre_fall(units, frame, rate))
    time_s, step_s, factored_s, rows, age = 0.0, _FIRST_STEP_S, 0.0, 1, _STEPS_PER_JACOBIAN
    resting, resting_s, ending = state.copy(), 0.0, Ending.UNSETTLED.value
    band, outside_s = _HUNTING * hunting_band(units), 0.0
    at_stops = np.zeros(len(units), np.bool_)
    while rows < len(trace):
        until_drop_s = frame.event.shed_s - time_s
        if until_drop_s < INSTANT_S:
            frame, time_s = drop_armed_loads(buses, frame), time_s + INSTANT_S
            if not evaluate(units, buses, frame, state, rate, network_tolerance):
                return no_balance, -1, rows, jacobian
            record(units, buses, frame, state, rate, time_s, trace[rows])
            ahead = max(ahead, _LOOK_AHEAD_S * abs(centre_fall(units, frame, rate)))
            rows, step_s, age, resting_s = rows + 1, _FIRST_STEP_S, _STEPS_PER_JACOBIAN, time_s
            continue
        speed_scale = max(widest, _LEAST_SPEED_SCALE + ahead)
        step_s = min(step_s, frame.event.shed_s / _STEPS_BEFORE_DROP)
        step_s = until_drop_s if until_drop_s < 1.01 * step_s else step_s
        if age >= _STEPS_PER_JACOBIAN:
            _differentiate(units, buses, frame, state, scales, jacobian)
            age, factored_s = 0, 0.0
        if step_s != factored_s:
            _decompose(jacobian, 1 / (_GAMMA * step_s), factors, pivots)
            factored_s = step_s
        solved = True
        for stage in range(4):
            for k in range(size):
                stages[stage, k] = trial_rate[k] if stage else rate[k]
                for earlier in range(stage):
                    stages[stage, k] += _COUPLING[stage, earlier] / step_s * stages[earlier, k]
            _substitute(factors, pivots, stages[stage])
            for k in range(size):
                trial[k] = state[k]
                for done in range(stage + 1):
                    weight = _ADVANCE[done] if stage == 3 else _STAGE[stage + 1, done]
                    trial[k] += weight * stages[done, k]
            solved = solved and evaluate(units, buses, frame, trial, trial_rate, network_tolerance)

        error, change = (0.0 if solved else 1e3), 0.0
        for k in range(size if solved else 0):
            allowed = tolerance * (speed_scale if scales[k] == SCALED_AS_SPEED else scales[k])
            estimate = 0.0
            for stage in range(4):
                estimate += _ERROR[stage] * stages[stage, k]
            error = max(error, abs(estimate) / allowed)
            allowed *= _CHATTER if scales[k] == SCALED_AS_SPEED else 1.0
            change = max(change, abs(trial[k] - resting[k]) / allowed)
        # A Jacobian from a stop keeps a throttle there all step, and the estimate cannot tell.
        missed = step_s / 2 * leaving_rate(units, at_stops, trial_rate)
        error = max(error, missed / (tolerance * speed_scale))
        if error > 1:
            step_s *= max(0.2, 0.8 * error ** (-1 / 3))
            age = _STEPS_PER_JACOBIAN if age > 2 or (age and step_s > 0.5) else age
            if step_s < _LEAST_STEP_S:
                return no_balance, -1, rows, jacobian
            continue

        state, trial, rate, trial_rate = trial, state, trial_rate, rate
        time_s, age = time_s + step_s, age + 1
        age = _STEPS_PER_JACOBIAN if note_stops(units, at_stops) else age
        record(units, buses, frame, state, rate, time_s, trace[rows])
        rows += 1
        fall = abs(centre_fall(units, frame, state))
        # A light, well damped island stops falling far short of what its first rate foretells.
        widest = max(widest, fall)
        ahead = min(ahead, _LOOK_AHEAD_S * abs(centre_fall(units, frame, rate)))
        if fall >= COLLAPSE_DEVIATION:
            return Ending.FREQUENCY_COLLAPSE.value, -1, rows, jacobian
        slipped = out_of_step(units, frame, state) if len(buses) else -1
        if slipped >= 0:
            return Ending.OUT_OF_STEP.value, slipped, rows, jacobian
        if change > 1:
            resting, resting_s = state.copy(), time_s
        elif time_s - resting_s >= max(settling_s, resting_s):
            ending = Ending.SETTLED.value
            break
        outside_s = time_s if fall >= band else outside_s
        if time_s > _HUNTING * max(settling_s, outside_s):
            ending = Ending.HUNTING.value
            break
        growth = min(4.0, 0.85 * max(error, 1e-9) ** (-1 / 3))
        # A small gain is not worth a new decomposition.
        step_s *= 1.0 if 0.95 < growth < 1.15 else growth
    for n in range(len(units)):
        lift_deadband(units[n], centre_fall(units, frame, state))
        lift_idle_limits(units[n], state)
    _differentiate(units, buses, frame, state, scales, jacobian)
    return ending, -1, rows, jacobian


@compiled
def _differentiate(
    units: Units, buses: Buses, frame: Frame, state: Floats, scales: Floats, jacobian: Floats
) -> None:
    """The Jacobian by forward differences."""
    rate, moved = np.zeros(len(state)), np.zeros(len(state))
    evaluate(units, buses, frame, state, rate, 1e-12)
    at_stops = np.zeros(len(units), np.bool_)
    note_stops(units, at_stops)
    for k in range(len(state)):
        value, step = state[k], 1e-7 if scales[k] == SCALED_AS_SPEED else 1e-5 * scales[k]
        state[k] += step
        solved = evaluate(units, buses, frame, state, moved, 1e-12)
        state[k] = value
        for row in range(len(state)):
            jacobian[row, k] = (moved[row] - rate[row]) / step if solved else 0.0
    hold_throttles(units, at_stops, jacobian)


@compiled
def _decompose(jacobian: Floats, shift: float, factors: Floats, pivots: Indices) -> None:
    """LU factors of shift·I − J. At these sizes a call to LAPACK costs more than the work."""
    size = len(pivots)
    for row in range(size):
        for k in range(size):
            factors[row, k] = (shift if row == k else 0.0) - jacobian[row, k]
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            if abs(factors[row, k]) > abs(factors[best, k]):
                best = row
        pivots[k] = best
        for column in range(size):
            factors[k, column], factors[best, column] = factors[best, column], factors[k, column]
        for row in range(k + 1, size):
            if factors[row, k] != 0:
                share = factors[row, k] = factors[row, k] / factors[k, k]
                for column in range(k + 1, size):
                    factors[row, column] -= share * factors[k, column]


@compiled
def _substitute(factors: Floats, pivots: Indices, values: Floats) -> None:
    size = len(pivots)
    for row in range(size):
        values[row], values[pivots[row]] = values[pivots[row]], values[row]
    for row in range(size):
        total = values[row]
        for k in range(row):
            total -= factors[row, k] * values[k]
        values[row] = total
    for row in range(size - 1, -1, -1):
        total = values[row]
        for k in range(row + 1, size):
            total -= factors[row, k] * values[k]
        values[row] = total / factors[row, row]
