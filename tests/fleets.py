"""The paper's units, and seeded random fleets."""

import numpy as np

from dynamics import Unit

_MACHINE = {
    "control": "synchronous",
    "inertia_s": 14,
    "damping": 0.9,
    "droop": 0.03,
    "turbine_fraction": 0.35,
    "time_constant_s": 8,
}
SG1 = Unit(name="SG1", capacity_kw=280, **_MACHINE)
SG2 = Unit(name="SG2", capacity_kw=350, **_MACHINE)
PV1 = Unit(
    name="PV1", control="vsm", capacity_kw=350, inertia_s=14, damping=0.9, time_constant_s=0.05
)
PV2 = Unit(name="PV2", control="droop", capacity_kw=350, droop=0.05, time_constant_s=0.05)


def random_unit(rng, control, instant=False):
    values = {"capacity_kw": rng.uniform(50, 500)}
    if control == "synchronous":
        values |= {
            "damping": rng.uniform(0, 2),
            "turbine_fraction": rng.uniform(0, 0.5),
            "time_constant_s": 10 ** rng.uniform(-0.5, 1),
        }
    else:
        values["time_constant_s"] = 0.0 if instant else 10 ** rng.uniform(-2.5, -0.5)
    if control != "droop":
        values["inertia_s"] = rng.uniform(1, 14)
    if control == "vsm":
        values["damping"] = rng.uniform(1, 30)
    else:
        values |= {"droop": rng.uniform(0.02, 0.08), "gain": rng.uniform(0.8, 1.2)}
    return Unit(name=control, control=control, **values)


def random_fleet(seed):
    """One to six units that form the grid; a third of the fleets start with a converter."""
    rng = np.random.default_rng(seed)
    first = random_unit(rng, "vsm", True) if seed % 3 == 0 else random_unit(rng, "synchronous")
    kinds = rng.choice(["synchronous", "droop", "vsm"], rng.integers(0, 6))
    return [first, *(random_unit(rng, str(kind), rng.random() < 0.2) for kind in kinds)]
