"""Put an answer and its sections into one HTML file."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from validation.report.common.cells import TextTable
from validation.report.common.figure import Chart


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    charts: Sequence[Chart] = ()
    #: The packed data of the table of hours, if this section holds it.
    hours: str | None = None
    #: Names with their values, or terms with their meanings, shown after the text.
    facts: Mapping[str, str] = field(default_factory=dict)
    #: Whether the charts go above the tables.
    charts_first: bool = False

    def __bool__(self) -> bool:
        """An empty section is left off the page."""
        return bool(self.text or self.charts or self.facts or any(t.rows for t in self.tables))


@dataclass(frozen=True)
class Card:
    """One question of the first screen. `figure` is its answer, in one or more large lines."""

    title: str
    figure: Sequence[str]
    lines: Sequence[str] = ()
    good: bool | None = None


@dataclass(frozen=True)
class Answer:
    """What the page opens with. `good` is None where there is no verdict."""

    subject: str
    headline: str
    good: bool | None
    facts: dict[str, str]
    notes: Sequence[str] = field(default_factory=list)
    #: They follow the banner, and the notes then follow them.
    cards: Sequence[Card] = ()


def render(
    answer: Answer, sections: Sequence[Section], *, for_client: Sequence[Section] = ()
) -> dict[str, str]:
    """The page, and each of its figures as a file.

    Any sections `for_client` come first under a heading, and the others are then the engineer's.
    """
    sections, for_client = (list(filter(None, some)) for some in (sections, for_client))
    parts = {"For the client": for_client, "For the engineer": sections}
    environment = Environment(
        loader=PackageLoader("validation.report.common"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    environment.filters["longest_word"] = lambda text: max(map(len, text.split()), default=0)
    page = environment.get_template("page.html").render(
        answer=answer, parts=parts if for_client else {"": sections}, version=version("islandproof")
    )
    charts = (chart for section in (*for_client, *sections) for chart in section.charts)
    return {"report.html": page} | {f"figures/{chart.name}.svg": chart.svg for chart in charts}
