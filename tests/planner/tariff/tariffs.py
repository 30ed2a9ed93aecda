"""Made-up tariffs in URDB's format, and cases that are billed under them."""

import json

import numpy as np

from planner import load_case
from planner.plan.bill import bill_of
from planner.problem.problem import Problem
from tests.making import write_case

SUMMER = (5, 6, 7, 8)  # counted from 0, as URDB counts


def table(period_of):
    return [[int(period_of(month, hour)) for hour in range(24)] for month in range(12)]


def schedules(kind, weekday=lambda month, hour: 0, weekend=lambda month, hour: 0):
    return {f"{kind}weekdayschedule": table(weekday), f"{kind}weekendschedule": table(weekend)}


def tiers(*rates_and_ends, **keys):
    """A rate, its end, the next rate, and so on."""
    rates, ends = rates_and_ends[::2], rates_and_ends[1::2]
    found = [{"rate": rate} | keys for rate in rates]
    return [tier | {"max": end} for tier, end in zip(found, ends, strict=False)] + found[
        len(ends) :
    ]


def energy(*periods):
    """With three periods: off peak, the afternoon, and a summer weekday's afternoon."""
    when = (
        lambda month, hour: (12 <= hour < 18) * (1 + (month in SUMMER)),
        lambda month, hour: month in SUMMER and 16 <= hour < 20,
    )
    return {"energyratestructure": list(periods)} | schedules("energy", *when * (len(periods) > 1))


def flat_demand(winter, summer=None):
    return {
        "flatdemandstructure": [winter, summer or winter],
        "flatdemandmonths": [int(month in SUMMER) for month in range(12)],
    }


def timed_demand(*periods):
    """Off peak, a weekday's daytime, and a summer weekday's evening."""
    return {"demandratestructure": list(periods)} | schedules(
        "demand", lambda month, hour: 2 if month in SUMMER and 17 <= hour < 21 else 8 <= hour < 21
    )


FLAT = energy(tiers(0.1))
TIME_OF_USE = energy(tiers(0.07), tiers(0.13), tiers(0.29))


def write_billed(folder, tariff, series=None, *, grid=(), profiles=None, **tables):
    """`tariff` is what the file holds, as data or as bytes."""
    grid = {"capacity_kw": 1000, "tariff": "tariff.json"} | dict(grid)
    profiles = {"year": 2018} if profiles is None else profiles
    write_case(folder, series, grid=grid, profiles=profiles, **tables)
    content = tariff if isinstance(tariff, bytes) else json.dumps(tariff).encode()
    (folder / "tariff.json").write_bytes(content)
    return folder


def billed(folder, tariff, series=None, **keys):
    return load_case(write_billed(folder, tariff, series, **keys))


def bill(case, grid_kw=None):
    year = Problem.of_year(case)
    return bill_of(year, year.demand_kw.sum(axis=0) if grid_kw is None else np.ravel(grid_kw))
