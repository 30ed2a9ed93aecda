"""Who is told when the engine has to be compiled. It is apart, since Numba is slow to import."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_waiting: list[Callable[[str], None]] = []


@contextmanager
def telling_of_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once if the engine is compiled meanwhile, and not if it is read from its cache."""
    _waiting.append(say)
    try:
        yield
    finally:
        _waiting[:] = [each for each in _waiting if each is not say]


def compilation_starts() -> None:
    while _waiting:
        _waiting.pop()("Loading the simulation; the first run compiles it, which can take a minute")
