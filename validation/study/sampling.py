"""Operating points as a function of uniform numbers, for both random draws and the search."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.linear import analytical
from dynamics.linear.analytical import Aggregate
from dynamics.units import DIESEL, DIESEL_DROOP, DROOP, PARAMETERS, SYNCHRONOUS, VSM, Fleets
from validation.study.feeder_sampling import FeederPoints, draw_on_feeder, responders, rooms_kw
from validation.study.settings import StudySettings

#: Samples are drawn in blocks of this size, each from a stream of its own.
BLOCK = 5000
_PER_FLEET, _PER_UNIT = 10, 10
_LED_BY_MACHINE, _INSTANT_SHARE = 0.8, 0.2
#: The share of fleets whose gensets are all isochronous.
_ISOCHRONOUS_SHARE = 0.25
_SCALED = ("capacity_kw", *PARAMETERS["synchronous"])


@dataclass(frozen=True)
class Points:
    """Fleets, what each loses, and the fleet `about` which its Taylor model is expanded."""

    fleets: Fleets
    frequency_hz: Floats
    lost_kw: Floats
    about: Aggregate
    unit_step: Flags
    headroom_kw: Floats
    footroom_kw: Floats
    output_kw: Floats
    feeder: FeederPoints | None = None
    #: On a feeder, the number of the first sample.
    first: int = 0


def dimensions(settings: StudySettings) -> int:
    if settings.case:
        return _PER_FLEET + _PER_UNIT * sum(asset.supports for asset in settings.case.assets)
    return _PER_FLEET + _PER_UNIT * (int(settings.range("units")[1]) + 1)


def uniforms(settings: StudySettings, block: int) -> Floats:
    """The numbers behind one block. A sample depends on the seed and its number alone."""
    return np.random.default_rng([settings.seed, block]).random((BLOCK, dimensions(settings)))


def draw_samples(settings: StudySettings, first: int, count: int = 1) -> Points:
    """Consecutive samples of one block. On a feeder, the loss and rooms are its power flow's."""
    block, row = divmod(first, BLOCK)
    points = to_points(settings, uniforms(settings, block)[row : row + count])
    if not settings.case or not settings.on_feeder:
        return points
    feeder = draw_on_feeder(settings, points.fleets, points.lost_kw, first + np.arange(count))
    kw = *rooms_kw(settings.case, feeder), feeder.output_kva.real
    headroom_kw, footroom_kw, output_kw = (each[:, responders(settings.case)] for each in kw)
    points = replace(points, headroom_kw=headroom_kw, footroom_kw=footroom_kw, output_kw=output_kw)
    return replace(points, lost_kw=feeder.grid_kva.real, feeder=feeder, first=first)


def _pick(share: Floats, count: int | np.ndarray) -> np.ndarray:
    return np.minimum((share * count).astype(int), count - 1)


def to_points(settings: StudySettings, numbers: Floats) -> Points:
    size, mains, sign, exchange, kind, which, *shifts = numbers[:, :_PER_FLEET].T
    per_unit = numbers[:, _PER_FLEET:].reshape(len(numbers), -1, _PER_UNIT).transpose(2, 0, 1)
    if settings.case:
        pool, present, toggled, floor_share = _case_units(settings, per_unit, size, which)
        frequency_hz = np.full(len(numbers), settings.case.spec.frequency_hz)
    else:
        pool, present, toggled = _random_units(settings, per_unit, size, which)
        frequency_hz, floor_share = np.where(mains < 0.5, 50.0, 60.0), np.zeros(1)
    fleets = pool.only(present)
    own, stepped = Aggregate.of(fleets), Aggregate.of(pool.only(present ^ toggled))

    by_unit = kind < {"both": 0.5, "perturbation": -1, "unit": 2}[settings.step]
    by_unit &= (stepped.inertia_kws > 0) & (stepped.stiffness_kw > 0)
    perturbed = own.sums / (1 + settings.spread * (2 * np.array(shifts).T - 1))
    sums = np.where(by_unit[:, None], stepped.sums, perturbed)
    about = Aggregate.from_sums(sums, np.where(by_unit, stepped.turbine_s, own.turbine_s))

    # The loss is drawn around the limit, where a model's error can change the verdict.
    lost_kw = _secure_kw(settings, fleets, frequency_hz) * settings.within("exchange", exchange)
    range_kw = fleets.capacity_kw * (1 - floor_share)
    footroom_kw = range_kw * settings.within("loading", per_unit[-1])
    lost_kw = np.where(sign < 0.5, lost_kw, -lost_kw)
    headroom_kw = range_kw - footroom_kw
    output_kw = fleets.capacity_kw * floor_share + footroom_kw
    return Points(
        fleets, frequency_hz, lost_kw, about, by_unit, headroom_kw, footroom_kw, output_kw
    )


def _secure_kw(settings: StudySettings, fleets: Fleets, frequency_hz: Floats) -> Floats:
    """The closed form's secure exchange. An isochronous set is given the usual droop and no qss."""
    with_droop = replace(fleets, droop=np.where(fleets.isochronous, DIESEL_DROOP, fleets.droop))
    denominators = analytical.denominators(Aggregate.of(with_droop))
    per_kw = analytical.metrics_per_kw(denominators, frequency_hz)
    per_kw[fleets.isochronous.any(axis=1), 2] = 0.0
    return settings.judged_by.secure_exchange_kw(per_kw)


def _random_units(
    settings: StudySettings, numbers: Floats, size: Floats, which: Floats
) -> tuple[Fleets, Flags, Flags]:
    """A pool of units, those that are present, and the one that the Taylor step adds or removes."""
    kind, capacity, inertia, damping, gain, droop, fraction, lag, instant, _ = numbers
    control = np.array([SYNCHRONOUS, DROOP, VSM])[_pick(kind, 3)]
    control[:, 0] = np.where(kind[:, 0] < _LED_BY_MACHINE, SYNCHRONOUS, VSM)
    machine, vsm, slots = control == SYNCHRONOUS, control == VSM, np.arange(kind.shape[1])
    diesel, within = machine & settings.gensets, settings.within
    turbine = machine & ~diesel
    forming = vsm & ((instant < _INSTANT_SHARE) | (slots == 0))
    isochronous = diesel & (instant[:, :1] < _ISOCHRONOUS_SHARE)  # the first unit does not use it
    lag_s = within("converter_lag_s", lag) * ~forming
    rotor_s = within("genset_inertia_s" if settings.gensets else "machine_inertia_s", inertia)
    pool = Fleets(
        control=np.where(diesel, DIESEL, control),
        capacity_kw=within("capacity_kw", capacity),
        inertia_s=machine * rotor_s + vsm * within("vsm_inertia_s", inertia),
        damping=turbine * within("machine_damping", damping) + vsm * within("vsm_damping", damping),
        gain=np.where(vsm | diesel, 1.0, within("gain", gain)),
        droop=np.where(vsm, np.inf, within("droop", droop) * ~isochronous),
        turbine_fraction=turbine * within("turbine_fraction", fraction),
        time_constant_s=turbine * within("turbine_s", lag) + ~machine * lag_s * (lag_s > 1e-6),
        governor_gain=within("governor_gain", gain),
        dead_time_s=within("dead_time_s", lag),
    )
    fewest, most = map(int, settings.range("units"))
    count = fewest + _pick(size, most - fewest + 1)
    toggled = np.where((which < 0.5) & (count > 1), count - 1, count)
    return pool, slots < count[:, None], slots == toggled[:, None]


def _case_units(
    settings: StudySettings, numbers: Floats, leader: Floats, which: Floats
) -> tuple[Fleets, Flags, Flags, Floats]:
    """As `_random_units`, from the case's units; also each one's floor as a share of capacity."""
    assert settings.case is not None
    assets = [asset for asset in settings.case.assets if asset.supports]
    exact = Fleets.of([asset.unit for asset in assets], np.ones(numbers.shape[1:]))
    factors = settings.within("parameter_scale", numbers[1:8])
    scaled = {key: getattr(exact, key) * x for key, x in zip(_SCALED, factors, strict=True)}
    # A diesel has these two in place of a gain and a time constant.
    for key, other in (("governor_gain", "gain"), ("dead_time_s", "time_constant_s")):
        scaled[key] = getattr(exact, key) * np.where(exact.diesel, factors[_SCALED.index(other)], 1)
    scaled["gain"] = np.where(exact.diesel, 1.0, scaled["gain"])
    scaled["turbine_fraction"] = scaled["turbine_fraction"].clip(max=1)
    pool, slots = replace(exact, **scaled), np.arange(len(assets))
    present = (numbers[0] < 0.5) | [asset.spec.existing for asset in assets]
    formers = np.flatnonzero(exact.forming[0])
    lacking = ~(present & exact.forming).any(axis=1, keepdims=True)
    present |= lacking & (slots == formers[_pick(leader, len(formers))][:, None])
    # The planner's steps are between candidates.
    steps = np.flatnonzero([not asset.spec.existing for asset in assets])
    steps = steps if len(steps) else slots
    floor_share = np.array([asset.spec.floor_kw / asset.spec.capacity_kw for asset in assets])
    return pool, present, slots == steps[_pick(which, len(steps))][:, None], floor_share
