"""Put an answer and its sections into one HTML file."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from validation.report.style import Chart
from validation.report.text_tables import TextTable


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    charts: Sequence[Chart] = ()
    #: The packed data of the table of hours, if this section holds it.
    hours: str | None = None


@dataclass(frozen=True)
class Answer:
    """What the page opens with. `good` is None where there is no verdict."""

    subject: str
    headline: str
    good: bool | None
    facts: dict[str, str]
    notes: Sequence[str] = field(default_factory=list)


def render(answer: Answer, sections: Sequence[Section]) -> dict[str, str]:
    """The page, and each of its figures as a file."""
    environment = Environment(
        loader=PackageLoader("validation.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    page = environment.get_template("page.html").render(
        answer=answer, sections=sections, version=version("islandproof")
    )
    figures = {
        f"figures/{chart.name}.svg": chart.svg for section in sections for chart in section.charts
    }
    return {"report.html": page, **figures}
