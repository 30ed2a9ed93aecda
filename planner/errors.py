"""The errors that a user is meant to read."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class IslandproofError(Exception):
    """Base of every error whose message is complete without a traceback."""


class InputError(IslandproofError):
    """A file, setting or argument cannot be used."""


class NoPlanError(IslandproofError):
    """No plan was found: the case is infeasible, time ran out, or a method gave up."""


class SolverError(NoPlanError):
    """The solver failed in every way that was tried. A plan may well exist."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "HiGHS failed for numerical reasons, however it was tried. A plan may well exist. "
            "Look for sizes or prices that differ by many orders of magnitude."
        )


class WorkersLostError(IslandproofError):
    """Worker processes or a cluster went away, and did so again when the work was retried."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` most likely misspells."""
    by_fold = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_fold, n=1)
    longer = [fold for fold in by_fold if word and fold.startswith(word.casefold())]
    return by_fold[(close or longer)[0]] if close or longer else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a misspelt name: the nearest known one, or else the choices."""
    names = list(known)
    if (match := nearest(word, names)) is not None:
        return f"Did you mean '{match}'?"
    return f"Choose from: {listing(names, 20)}." if names else "None is defined."


def listing(items: Iterable[object], most: int = 6) -> str:
    """A comma-separated list, cut short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
