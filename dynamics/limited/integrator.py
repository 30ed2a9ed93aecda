"""Adaptive integration of many clipped islanding events at once, each with its own step.

The method is Hairer and Wanner's L-stable SDIRK of order 4 (γ = 1/4). Its implicit stages need no
Jacobian: given dx/dt, every lag follows in closed form, which leaves one balance equation.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.limited.balance import solve_balance

_GAMMA = 0.25
_STAGES = (
    (),
    (1 / 2,),
    (17 / 50, -1 / 25),
    (371 / 1360, -137 / 2720, 15 / 544),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
_ERROR = np.array([*_STAGES[-1], _GAMMA]) - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]
_TOLERANCE = 2e-6
#: Across a kink the error estimate can vanish by chance, so there the step must be nearly straight.
_KINK_TOLERANCE = 1e-4
_SETTLED = 1e-4
_MAX_STEPS = 30_000


@dataclass(frozen=True)
class Events:
    """Clipped systems that each lose one unit of power. Arrays are (rows,) or (units, rows).

    A unit's limited signal is by_rate·dx/dt + by_deviation·x + by_lag·z. A converter's z follows
    x, and its power is the clipped signal. A machine's z follows the clipped signal, and its
    turbine gives `direct` of that signal at once and the rest through z.
    """

    inertia: Floats
    damping: Floats
    by_rate: Floats
    by_deviation: Floats
    by_lag: Floats
    direct: Floats
    lag_s: Floats
    machine: Flags
    low: Floats
    high: Floats
    #: The run collapses when every signal is above or below these, or x passes `collapse_at`.
    trip_high: Floats
    trip_low: Floats
    collapse_at: Floats
    final: Floats

    def take(self, rows: Indices | Flags) -> Events:
        return Events(*(getattr(self, field.name)[..., rows] for field in fields(self)))


@dataclass(frozen=True)
class Steps:
    """Every accepted step, sorted by row and then by time, and how each row ended."""

    row: Indices
    time_s: Floats
    deviation: Floats
    rate: Floats
    signal: Floats
    lagged: Floats
    collapsed: Flags
    unsettled: Flags


class _Stage:
    """The implicit equation for one step size."""

    def __init__(self, events: Events, implicit_s: Floats) -> None:
        self.events, self.implicit_s = events, implicit_s
        span_s = events.lag_s + implicit_s
        self.follow = np.divide(implicit_s, span_s, out=np.ones(span_s.shape), where=span_s > 0)
        self.by_deviation = events.by_deviation + events.by_lag * self.follow
        self.by_lag = events.by_lag * (1 - self.follow)
        self.from_lag = (1 - events.direct) * (1 - self.follow)
        self.weight = 1 - self.from_lag
        self.gain = events.by_rate + self.by_deviation * implicit_s
        self.weighted_gain = self.weight * self.gain
        self.bounds = self.weight * events.low, self.weight * events.high
        self.slope = events.inertia + events.damping * implicit_s

    def solve(self, base: Floats, guess: Floats) -> tuple[Floats, Floats, Floats]:
        """The state (x, then each z), dx/dt and the signals, from the explicit part `base`."""
        events, deviation, lagged = self.events, base[0], base[1:]
        offset = self.by_deviation * deviation + self.by_lag * lagged
        target = 1 - events.damping * deviation - (self.from_lag * lagged).sum(0)
        rate = solve_balance(
            self.slope, target, self.weight * offset, self.weighted_gain, self.bounds, guess
        )
        signal = offset + self.gain * rate
        state = np.empty_like(base)
        state[0] = deviation + self.implicit_s * rate
        followed = np.where(events.machine, _clip(signal, events), state[0])
        state[1:] = lagged + self.follow * (followed - lagged)
        return state, rate, signal


def _clip(signal: Floats, events: Events) -> Floats:
    return np.minimum(np.maximum(signal, events.low), events.high)


def _step(
    events: Events, state: Floats, rate: Floats, step_s: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    stage = _Stage(events, _GAMMA * step_s)
    increments: list[Floats] = []
    for weights in _STAGES:
        base = state.copy()
        for weight, increment in zip(weights, increments, strict=True):
            base += weight * increment
        reached, rate, signal = stage.solve(base, rate)
        increments.append((reached - base) / _GAMMA)
    error = np.tensordot(_ERROR, increments, axes=1)
    error[1:] *= 1 - stage.follow  # a lag far faster than the step damps its own error
    return reached, rate, signal, np.abs(error)


def _tripped(events: Events, state: Floats, signal: Floats) -> Flags:
    overloaded = (signal > events.trip_high).all(0) | (signal < events.trip_low).all(0)
    return np.asarray(overloaded | (np.abs(state[0]) >= events.collapse_at))


def integrate(events: Events) -> Steps:
    """Run every event until it has settled on its static balance, or has collapsed."""
    units, count = events.low.shape
    rows: Indices = np.arange(count)
    time_s: Floats = np.zeros(count)
    state, rate, signal = _Stage(events, time_s).solve(np.zeros((units + 1, count)), time_s)
    collapsed, unsettled = _tripped(events, state, signal), np.zeros(count, dtype=bool)
    history = [(rows, time_s, state, rate, signal)]

    steady_valve = _clip(events.by_deviation * events.final, events)
    goal = np.vstack([events.final, np.where(events.machine, steady_valve, events.final)])
    fastest_s = np.where(events.lag_s > 0, events.lag_s, np.inf).min(0)
    step_s = 0.02 * np.minimum(fastest_s, np.minimum(events.final, events.collapse_at) / rate)
    largest = rate * step_s
    done, was_clipped = collapsed.copy(), signal != _clip(signal, events)

    for _ in range(_MAX_STEPS):
        if done.all():
            break
        if done.sum() * 8 > len(done):
            live = ~done
            events = events.take(live)
            rows, done, was_clipped = rows[live], done[live], was_clipped[:, live]
            time_s, state, rate, step_s, largest, goal = (
                each[..., live] for each in (time_s, state, rate, step_s, largest, goal)
            )
        reached, new_rate, signal, error = _step(events, state, rate, step_s)
        clipped = signal != _clip(signal, events)
        size = np.maximum(largest, np.abs(reached[0]))
        # Errors count against the deviation so far; a machine's z is a share of the loss.
        scale = np.vstack([size, np.where(events.machine, 1.0, size)])
        excess = (error / scale).max(0) / _TOLERANCE
        bend = np.abs(reached[0] - state[0] - step_s * (rate + new_rate) / 2) / size
        excess = np.maximum(excess, (clipped != was_clipped).any(0) * bend / _KINK_TOLERANCE)
        accepted = ((excess <= 1) | (step_s < 1e-9)) & ~done
        time_s = np.where(accepted, time_s + step_s, time_s)
        state, rate = np.where(accepted, reached, state), np.where(accepted, new_rate, rate)
        was_clipped = np.where(accepted, clipped, was_clipped)
        largest = np.where(accepted, size, largest)
        growth = np.clip(0.85 * np.maximum(excess, 1e-8) ** -0.25, 0.2, 4.0)
        step_s = np.where(done, step_s, step_s * growth)
        history.append(
            (
                rows[accepted],
                time_s[accepted],
                state[:, accepted],
                rate[accepted],
                signal[:, accepted],
            )
        )
        tripped = accepted & _tripped(events, state, signal)
        collapsed[rows[tripped]] = True
        scale = np.vstack([events.final, np.where(events.machine, 1.0, events.final)])
        done |= tripped | (accepted & (np.abs(state - goal) <= _SETTLED * scale).all(0))
    unsettled[rows[~done]] = True

    row, times, states, rates, signals = (
        np.concatenate(each, axis=-1) for each in zip(*history, strict=True)
    )
    order = np.argsort(row, kind="stable")
    return Steps(
        row[order],
        times[order],
        states[0, order],
        rates[order],
        signals[:, order],
        states[1:, order],
        collapsed,
        unsettled,
    )
