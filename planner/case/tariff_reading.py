"""A case's tariff and calendar, from its files or from a saved case."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from planner.case.case import Case
from planner.case.profiles import Profiles, case_file
from planner.case.schema.case_spec import GridSpec
from planner.case.source import Source
from planner.errors import InputError
from planner.spec import Spec, Whole
from planner.tariff.tariff import Tariff
from planner.tariff.urdb import read_urdb


def read_tariff(grid: GridSpec, profiles: Profiles, source: Source) -> tuple[Tariff, list[str]]:
    """The file `grid.tariff`, less what the case overrules, and the warnings."""
    if not grid.tariff or "://" in grid.tariff:
        raise source.error(("grid", "tariff"), "must name a file. Save the tariff as JSON first.")
    tariff, warnings = read_urdb(case_file(source.path.parent, grid.tariff))
    if profiles.series and not profiles.years:
        raise source.error(
            ("profiles", "year"),
            "is missing. The tariff needs each day's weekday, and the load has no dates with a"
            " year, or was moved off them by shift_hours. Add the year that the load is from.",
        )
    if grid.import_price is not None:
        warnings.append("grid.import_price is not used, since grid.tariff replaces it. Remove it.")
    if grid.demand_charge and (tariff.flat_demand or tariff.time_of_use_demand):
        warnings.append(
            "grid.demand_charge is added to the tariff's own demand charges. Remove it, unless the"
            " site pays both."
        )
    if tariff.sell and "export_price" in grid.model_fields_set:
        warnings.append("Exports earn grid.export_price, and not the tariff's `sell` rates.")
        tariff = tariff.model_copy(update={"sell": None})
    return tariff, warnings


class _Saved(Spec):
    tariff: Tariff | None = None
    years: tuple[Whole, ...] = ()
    summer_hours: tuple[tuple[Whole, Whole], ...] = ()


def saved_tariff(saved: dict[str, Any], path: Path) -> dict[str, Any]:
    """The fields of a `Case` that `to_json` leaves out when they are empty."""
    try:
        given = {key: saved[key] for key in _Saved.model_fields if key in saved}
        return dict(_Saved.model_validate(given))
    except ValidationError as failure:
        fault = failure.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise _damaged(path, place, fault["msg"].removeprefix("Value error, ")) from None


def check_saved_calendar(case: Case, path: Path) -> None:
    if case.tariff and not (case.spec.grid and case.spec.grid.tariff):
        raise _damaged(path, "tariff", "the case names none in grid.tariff")
    if (case.years or case.tariff) and len(case.years) != case.day_count:
        raise _damaged(path, "years", f"{len(case.years)} are given for {case.day_count} days")
    if case.years and case.dates and len(case.dates) != case.day_count:
        raise _damaged(path, "dates", f"{len(case.dates)} are given for {case.day_count} days")
    for year, date in zip(case.years, case.dates or ["01-01"], strict=False):
        try:
            datetime.date.fromisoformat(f"{year:04}-{date}")
        except (ValueError, TypeError):
            raise _damaged(path, "years", f"there is no day {year}-{date}") from None
    if not all(0 <= first < end <= 24 * case.day_count for first, end in case.summer_hours):
        raise _damaged(path, "summer_hours", "they are not among the case's hours")


def _damaged(path: Path, place: str, cause: str) -> InputError:
    return InputError(f"{path}: {place}: {cause}. Restore the file, or run again.")
