"""Results go to standard output; progress and messages to standard error. Text is never markup."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from planner import Case
    from validation.report.common.cells import TextTable
    from validation.report.common.rendering import Answer, Card

_QUIET_S = 2.0
_EMPHASIS = {"strong": "bold", "faint": "dim"}


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 160
    return console


def _printable(text: str) -> str:
    """A file's content must not be able to steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str = "", style: str | None = None, *, stderr: bool = False) -> None:
    _console(stderr=stderr).print(_printable(text), style=style, soft_wrap=True)


def show_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts), default=0) + 1
    for name, fact in facts.items():
        say(f"{name + ':':{width}} {fact}")


def show_table(table: TextTable) -> None:
    if not table.rows:
        return
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for n, name in enumerate(table.header):
        side: JustifyMethod = "left" if n in table.words else "right"
        drawn.add_column(Text(_printable(name)), justify=side, overflow="fold")
    for n, row in enumerate(table.rows):
        style = _EMPHASIS.get(table.emphasis.get(n, ""))
        drawn.add_row(*(Text(_printable(cell)) for cell in row), style=style)
    say(f"\n{table.title}", "bold")
    _console().print(drawn)
    if table.note:
        say(table.note)


def show_cards(cards: Iterable[Card]) -> None:
    for card in cards:
        colon = "" if card.title.endswith("?") else ":"
        show_headline(f"{card.title}{colon} {'; '.join(card.figure)}", card.good)
        for line in card.lines:
            say(f"  {line}")


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def show_headline(text: str, good: bool | None) -> None:
    say(text, {True: "bold green", False: "bold red", None: "bold"}[good])


def show_answer(tables: Iterable[TextTable], answer: Answer, folder: Path) -> None:
    for table in tables:
        show_table(table)
    say()
    show_facts(answer.facts)
    show_notes(answer.notes)
    say(f"Report: {folder / 'report.html'}")
    show_headline(answer.headline, answer.good)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; in a log, each new step and then a line every few seconds."""
    from dynamics.compiling import telling_of_compilation

    with _progress_line() as show, telling_of_compilation(show):
        yield show


@contextmanager
def _progress_line() -> Iterator[Callable[[str], None]]:
    console = _console(stderr=True)
    if console.is_terminal:
        with console.status("Starting") as status:
            yield lambda text: status.update(Text(text))
        return
    last_said: dict[str, float] = {}

    def log(text: str) -> None:
        step = re.sub(r"[\d,.]+", "", text)
        if time.monotonic() - last_said.get(step, -_QUIET_S) >= _QUIET_S:
            last_said[step] = time.monotonic()
            say(text, stderr=True)

    yield log


def open_case(name: str, settings: list[str] | None, *, need_series: bool = True) -> Case:
    """Load a case and show its warnings."""
    from planner import load_case

    case = load_case(name, settings or (), need_series=need_series)
    for warning in case.warnings:
        say(f"Warning: {warning}", "yellow", stderr=True)
    return case


def result_folder(out: Path | None, *words: str) -> Path:
    name = re.sub(r"[^\w-]+", "-", "-".join(words)).strip("-")[:80]
    return out or Path("results", name or "case")
