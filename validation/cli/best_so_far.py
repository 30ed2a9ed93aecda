"""Keep the best plan so far of a command that does not get to its end."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from planner.plan.plan import Keep, Plan


@contextmanager
def keeping_best_plan(folder: Path) -> Iterator[Keep]:
    """It is saved beside the results, which stay as they were; or else among temporary files."""
    from planner.interrupts import saved_in_full

    plans: dict[str, Plan] = {}
    saved_in_full.discard(folder)
    try:
        yield lambda plan: plans.update(best=plan)
    except BaseException:
        if plans and folder not in saved_in_full:
            _save(plans["best"], folder)
        raise


def _save(plan: Plan, folder: Path) -> None:
    from planner import InputError, save_plan
    from planner.interrupts import saved_so_far

    for place in _places(folder):
        with suppress(InputError):
            save_plan(plan, place)
            saved_so_far[place] = (
                f"The best plan so far, at {plan.case.money(plan.costs.total)} a year, is kept in"
                f" {place}. Next: islandproof verify {place}"
            )
            return


def _places(folder: Path) -> Iterator[Path]:
    whole = folder if folder.name not in ("", "..") else folder.resolve()
    yield whole.parent / f"{whole.name}-best-so-far"
    with suppress(OSError):
        yield Path(tempfile.mkdtemp(prefix="islandproof-best-so-far-"))
