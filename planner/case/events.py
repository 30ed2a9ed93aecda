"""Which events a site must ride through, and whether those that a case lists fit it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain, count

from planner.case.schema.case_spec import CaseSpec
from planner.case.schema.event_spec import EventSpec, Islanding, UnitLoss
from planner.case.source import Source
from planner.spec import KeyProblemError

CLEAN_ISLANDING = Islanding(kind="islanding")
ANY_UNIT_LOSS = UnitLoss(kind="unit-loss")


def events_of(spec: CaseSpec, *, has_grid: bool) -> tuple[EventSpec, ...]:
    """With a grid the clean islanding comes first, listed or not."""
    if not has_grid:
        return tuple(spec.events) or (ANY_UNIT_LOSS,)
    clean = next((each for each in spec.events if each.is_clean_islanding), None)
    if clean is None:
        taken = {each.name for each in spec.events}
        names = chain([CLEAN_ISLANDING.name, "clean"], (f"clean-{n}" for n in count(2)))
        name = next(name for name in names if name not in taken)
        clean = CLEAN_ISLANDING.model_copy(update={"own_name": name})
    return (clean, *(each for each in spec.events if each is not clean))


def event_names(names: Iterable[str]) -> str:
    """All of them, as a list in a sentence."""
    return ", ".join(f"'{name}'" if "," in name else name for name in names)


def check_events(spec: CaseSpec, source: Source) -> None:
    names = [event.name for event in spec.events]
    for n, event in enumerate(spec.events):
        try:
            if event.name in names[:n]:
                message = f"two events are called '{event.name}'. Give each a name of its own."
                raise KeyProblemError("name", message)
            _check_site(event, spec)
            event.check(spec.units, _buses(spec), spec.frequency_hz)
        except KeyProblemError as problem:
            raise source.error(("events", n, *problem.within, problem.key), str(problem)) from None


def _check_site(event: EventSpec, spec: CaseSpec) -> None:
    # With no [grid] at all, a schedule may still state an exchange.
    if event.opens_tie and spec.grid and not spec.grid.capacity_kw:
        raise KeyProblemError(
            "kind",
            "the site has no grid to lose. Give [grid] a capacity_kw above 0, or remove the event.",
        )
    if event.needs_network and (spec.network is None or spec.network.lossless):
        remedy = "Remove network.lossless" if spec.network else "Add [network] with its voltage_kv"
        raise KeyProblemError(
            "kind",
            f"{event.words} cannot be simulated without the network's voltages. {remedy}, or"
            " remove this event.",
        )


def _buses(spec: CaseSpec) -> list[str]:
    """Those that the network has; none if the case names none, or has no network."""
    if spec.network is None:
        return []
    ends = [bus for each in spec.branches for bus in (each.from_bus, each.to_bus)]
    placed = [each.bus for each in (spec.grid, *spec.loads, *spec.units) if each]
    return list(dict.fromkeys(ends or filter(None, placed)))
