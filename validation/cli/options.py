"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

EXAMPLES = "banshee, campus, campus-feeder, cigre18, mv30, village"
_CASE = f"A TOML file, a folder with case.toml, or an example: {EXAMPLES}."
_SET = "Change a value of the case, such as limits.qss_hz=0.1 or units.PV1.droop=0.04. Repeatable."

CaseName = Annotated[str, typer.Argument(metavar="CASE", help=_CASE)]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET)]
Method = Annotated[str, typer.Option(help="certified, exact, a0, a1, a2 or base.")]
Gap = Annotated[float, typer.Option(help="Stop when the plan is proven this near the optimum.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="End the whole command by then, with the best plan found."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where results go; by default a folder under results/."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
WholeYear = Annotated[
    bool,
    typer.Option(
        "--year/--no-year", help="If days were clustered, operate and verify every real day."
    ),
]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", help="Local processes; by default one for each core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
