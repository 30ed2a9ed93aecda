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
from dynamics.devices.device import LIKE_FALL
from dynamics.engine.evaluation import evaluate, evaluate_afresh
from dynamics.engine.jacobian import Jacobian, differentiate, factorise, solve
from dynamics.engine.ports import CENTRE, Ports
from dynamics.engine.system import System, signal, switch
from dynamics.engine.trace import INSTANT_S, record
from dynamics.engine.watching import note_stops, note_triggers, out_of_step, share_past_trigger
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
_STAGE_ENDS = np.append(_ALPHAS.sum(axis=1)[1:], 1.0)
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
#: Where the network cannot be solved even this far ahead, its root has vanished.
_FOLD_S = 1e-6
#: A device's trigger is found to within about this.
_TRIGGER_S = 5e-5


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
    system: System, settings: Ports, times_s: Floats, judged_from_s: float, work: Work
) -> tuple[int, int, int]:
    """From `work.state`, with each row of `settings` from its time on. The last time is infinite.

    Returns the ending, the unit to blame or -1, and the rows of the trace that were written.
    """
    run, size = system.run, system.state_count
    state, rate, trace = work.state, work.rate, work.trace
    no_balance = (
        Ending.VOLTAGE_COLLAPSE.value if system.on_network else Ending.FREQUENCY_COLLAPSE.value
    )
    time_s = step_s = factored_s = resting_s = outside_s = switched_s = 0.0
    rows = stage = age = 0
    # Errors in speed are measured against the widest fall so far, or the fall that is to come.
    widest = ahead = 0.0
    triggered = stuck = False
    _copy(state, work.resting, size)
    while rows < len(trace):
        due = times_s[stage] - time_s < INSTANT_S
        if due or triggered or stuck:
            if due:
                switch(system, settings[stage])
                stage, switched_s = stage + 1, time_s
            time_s += INSTANT_S if rows else 0.0
            carried_on = stuck and _leap(system, work, time_s)
            if not (carried_on or evaluate_afresh(system, state, rate, time_s, not stuck)):
                return no_balance, -1, rows
            record(system, state, rate, time_s, trace[rows])
            ahead = max(ahead, _LOOK_AHEAD_S * abs(signal(system, CENTRE, rate)))
            rows, step_s, age, resting_s = rows + 1, _FIRST_STEP_S, _STEPS_PER_JACOBIAN, time_s
            note_stops(system)
            triggered, stuck = note_triggers(system), False
            continue
        step_s = min(step_s, (times_s[stage] - switched_s) / _STEPS_BEFORE_ACTION)
        until_s = times_s[stage] - time_s
        if judged_from_s - time_s >= INSTANT_S:
            until_s = min(until_s, judged_from_s - time_s)
        step_s = until_s if until_s < 1.01 * step_s else step_s
        if age >= _STEPS_PER_JACOBIAN:
            linearise(system, work, time_s)
            age, factored_s = 0, 0.0
        if step_s != factored_s:
            factorise(system, work.jacobian, _GAMMA * step_s)
            factored_s = step_s
        error, change, fall, still_ahead = np.inf, 0.0, 0.0, 0.0
        if _try_step(system, work, time_s, step_s):
            # A light, well damped island stops falling far short of what its first rate foretells.
            still_ahead = min(ahead, _LOOK_AHEAD_S * abs(signal(system, CENTRE, work.trial_rate)))
            fall = abs(signal(system, CENTRE, work.trial))
            fall_scale = max(widest, fall, run.least_fall + still_ahead)
            error, change = _measure_step(system, work, step_s, run.tolerance, fall_scale)
            error /= run.easing if fall < _PAST_PEAK * widest else 1.0
        if not error <= 1:
            step_s *= max(0.2, 0.8 * error ** (-1 / 3)) if error < np.inf else 0.2
            age = _STEPS_PER_JACOBIAN if age > 2 or (age and step_s > 0.5) else age
            if step_s < _LEAST_STEP_S and not system.on_network:
                return no_balance, -1, rows
            # A root that vanishes leaves the voltages to jump to another.
            stuck = system.on_network and step_s < (_LEAST_STEP_S if error < np.inf else _FOLD_S)
            continue
        late_s = step_s * share_past_trigger(system) if system.on_network else 0.0
        if late_s > 2 * _TRIGGER_S:
            step_s -= late_s - _TRIGGER_S
            continue

        _copy(work.trial, state, size + 2 * len(system.buses))
        _copy(work.trial_rate, rate, size)
        time_s, age = time_s + step_s, _STEPS_PER_JACOBIAN if note_stops(system) else age + 1
        record(system, state, rate, time_s, trace[rows])
        rows, widest, ahead = rows + 1, max(widest, fall), still_ahead
        triggered = system.on_network and note_triggers(system)
        if fall >= COLLAPSE_DEVIATION:
            return Ending.FREQUENCY_COLLAPSE.value, -1, rows
        slipped = out_of_step(system, state) if system.on_network else -1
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
def linearise(system: System, work: Work, time_s: float) -> bool:
    """Take the Jacobian at `work.state`; False if the powers cannot balance there."""
    run = system.run
    run.stale = True
    balanced = evaluate(system, work.state, work.trial_rate, time_s)
    if balanced:
        differentiate(system, work.jacobian, work.state, work.trial_rate, work.scales, run.way)
    return balanced


@compiled
def _leap(system: System, work: Work, time_s: float) -> bool:
    """Move the states a little way on at their rates; False if their root has gone there."""
    for k in range(system.state_count):
        work.state[k] += 10 * _FOLD_S * work.rate[k]
    return evaluate(system, work.state, work.rate, time_s)


@inlined
def _try_step(system: System, work: Work, time_s: float, step_s: float) -> bool:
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
        if not evaluate(system, trial, trial_rate, time_s + _STAGE_ENDS[stage] * step_s):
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
        if port.terminal_stopped >= 0 and port.terminal_was_at_stop and not port.terminal_at_stop:
            k = port.first_state + port.terminal_stopped
            error = max(error, step_s / 2 * abs(trial_rate[k]) / (tolerance * work.scales[k]))
    return error, change


@compiled
def _copy(source: Floats, target: Floats, count: int) -> None:
    for k in range(count):
        target[k] = source[k]
