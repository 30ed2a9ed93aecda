"""Look for the most optimistic error inside the ranges, which random samples understate."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.metrics import METRICS
from validation.study.evaluation import describe_point, model_metrics
from validation.study.sampling import BLOCK, to_points, uniforms
from validation.study.settings import StudySettings

#: Model, reference and metric. The models agree exactly on the other combinations.
TARGETS = (
    ("taylor", "analytical", 0),
    ("analytical", "simulated", 0),
    ("analytical", "simulated", 1),
)
_POPULATION, _GENERATIONS = 60, 100
#: A genset's linear response is integrated, which is far slower than a turbine's modes.
_GENERATIONS_WITH_GENSETS = 15


def search_worst(
    settings: StudySettings, target: tuple[str, str, int], start_sample: int
) -> dict[str, Any]:
    """Differential evolution over the numbers behind a sample, from the worst one drawn."""
    from scipy.optimize import differential_evolution

    model, reference, metric = target

    def error(numbers: Floats) -> Floats:
        points = to_points(settings, numbers.T)
        found, truth = (model_metrics(settings, points, name)[:, metric] for name in target[:2])
        with np.errstate(divide="ignore", invalid="ignore"):
            # An unstable fleet has no error to measure, and is counted apart.
            return np.nan_to_num(found / np.where(truth < np.inf, truth, np.nan) - 1, posinf=0.0)

    drawn = uniforms(settings, 0)[: 10 * _POPULATION]
    integrated = reference == "simulated" and to_points(settings, drawn).fleets.diesel.any()
    population = drawn[np.argsort(error(drawn.T))[:_POPULATION]]
    population[-1] = uniforms(settings, start_sample // BLOCK)[start_sample % BLOCK]
    best = differential_evolution(
        error,
        [(0, 1)] * drawn.shape[1],
        init=population,
        maxiter=_GENERATIONS_WITH_GENSETS if integrated else _GENERATIONS,
        tol=1e-4,
        rng=settings.seed,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    found = {"model": model, "reference": reference, "metric": METRICS[metric]}
    point = describe_point(settings, to_points(settings, best.x[None]))
    return found | {"relative_error": float(best.fun), "point": point}
