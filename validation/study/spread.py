"""The Taylor nadir's error against the spread of the perturbation, beside the paper's figure."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate
from dynamics.units import Fleets
from planner.case.reading import load_case
from validation.study.sampling import BLOCK, to_points, uniforms
from validation.study.settings import StudySettings

#: The mean Taylor error that the paper reports over 1000 scenarios.
PAPER_MEAN_ERROR = 0.002734
SPREADS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6)


def error_against_spread(settings: StudySettings) -> dict[str, Any]:
    """Each of M̄, D̄, R̄ and F̄ is moved independently and uniformly, by up to the spread."""
    paper = [asset.unit for asset in load_case("cigre18").assets if asset.name in ("SG1", "PV1")]
    centres = {
        "paper_fleet": Aggregate.of(Fleets.of(paper, np.ones((BLOCK, 2)))),
        "study_fleets": Aggregate.of(to_points(settings, uniforms(settings, 0)).fleets),
    }
    shifts = np.random.default_rng(settings.seed).uniform(-1, 1, (BLOCK, 4))
    found: dict[str, Any] = {"spreads": SPREADS, "paper_mean_error": PAPER_MEAN_ERROR}
    for name, about in centres.items():
        means = []
        for spread in SPREADS:
            moved = Aggregate.from_sums(about.sums * (1 + spread * shifts), about.turbine_s)
            exact = analytical.denominators(moved)[:, 0]
            expanded = taylor.denominators(moved, about)[:, 0]
            errors = np.abs(exact[expanded > 0] / expanded[expanded > 0] - 1)
            means.append(float(errors.mean()) if len(errors) else 0.0)
        crossing = None
        if 0 < means[0] <= PAPER_MEAN_ERROR <= means[-1]:
            crossing = math.exp(np.interp(np.log(PAPER_MEAN_ERROR), np.log(means), np.log(SPREADS)))
        found[name] = {"mean_error": means, "spread_of_paper_error": crossing}
    return found
