"""Run the benchmarks that are named, or all. Each prints a Markdown table."""

import argparse
import os

# Both sides of every ratio get one thread of linear algebra, as the command does.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    bills,
    events,
    every_event,
    gensets,
    harness,
    margin,
    network,
    outages,
    planning,
    random_sags,
    simulation,
    sites,
)
from benchmarks.timing import print_table

BENCHMARKS = {
    "planning": planning.against_flat,
    "events-flat": every_event.events_against_flat,
    "three-events": every_event.three_events,
    "iterative": planning.against_rebuilding,
    "andes": network.plan_in_andes,
    "run": network.run_against_lossless,
    "buses": network.ten_times_the_buses,
    "feeders": network.random_feeders_in_andes,
    "simulation": simulation.against_release,
    "sags": random_sags.thousand_sags,
    "units": simulation.four_times_the_units,
    "events": events.cost_of_events,
    "motors": events.motors_in_andes,
    "study": harness.study_against_python_control,
    "year": harness.year_against_lsoda,
    "gensets": gensets.year_with_gensets,
    "scaling": harness.ten_times_the_work,
    "site": sites.site_against_pypsa,
    "sites": sites.real_sites,
    "mixed": sites.random_years,
    "tolerance": sites.tolerance_study,
    "margin": margin.against_tighter_limits,
    "estimates": sites.estimates_of_random_sites,
    "bill": bills.demand_charges_against_flat,
    "outages": outages.year_of_starts,
    "large": planning.large_feeders,
    "growth": planning.growth,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"no benchmark {unknown[0]}; choose from {', '.join(BENCHMARKS)}")
    for name in names:
        print(f"\n## {name}\n\n{BENCHMARKS[name].__doc__}\n")
        print_table(BENCHMARKS[name]())
