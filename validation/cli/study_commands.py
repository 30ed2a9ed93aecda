"""The commands that run many plans or many samples."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from validation.cli import terminal
from validation.cli.options import (
    CaseName,
    Gap,
    Method,
    Out,
    Scheduler,
    Settings,
    TimeLimit,
    WholeYear,
    WorkerCount,
)

if TYPE_CHECKING:
    from dynamics import Limits


def compare(
    case: CaseName,
    out: Out = None,
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    settings: Settings = None,
    year: WholeYear = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan and verify by all six methods, side by side."""
    from planner.jobs.parallel import Workers
    from validation.prove.comparison import compare_methods

    loaded = terminal.open_case(case, settings)
    folder = terminal.result_folder(out, loaded.name, "compare")
    with terminal.progress() as say:
        points = compare_methods(
            loaded,
            out=folder,
            gap=gap,
            time_limit_s=time_limit,
            whole_year=year,
            workers=Workers(workers, scheduler),
            progress=say,
        )
    _show_points("compare", points, folder)


def sweep(
    case: CaseName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,C",
            help="A key of the case and its values. Repeat for every combination.",
        ),
    ],
    method: Method = "certified",
    out: Out = None,
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    settings: Settings = None,
    year: WholeYear = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan and verify once for each value, or each combination of values."""
    from planner import InputError
    from planner.case.source import parse_value
    from planner.jobs.parallel import Workers
    from validation.prove.comparison import sweep_case

    values: dict[str, list[Any]] = {}
    for text in vary:
        key, _, listed = (part.strip() for part in text.rpartition("="))
        if not key or not listed or key in values:
            raise InputError(f"--vary {text}: expected each key once, as in limits.qss_hz=0.1,0.2.")
        whole = parse_value(f"[{listed}]")
        values[key] = whole if isinstance(whole, list) else [*map(parse_value, listed.split(","))]
    folder = terminal.result_folder(out, Path(case).resolve().stem, "sweep")
    with terminal.progress() as say:
        points = sweep_case(
            case,
            values,
            overrides=settings or (),
            out=folder,
            method=method,
            gap=gap,
            time_limit_s=time_limit,
            whole_year=year,
            workers=Workers(workers, scheduler),
            progress=say,
        )
    _show_points("sweep", points, folder)


def _show_points(kind: str, points: list[dict[str, Any]], folder: Path) -> None:
    from validation.report.comparison.page import comparison_answer
    from validation.report.comparison.tables import point_tables

    answer = comparison_answer({"kind": kind, "points": points})
    terminal.show_answer(point_tables(points), answer, folder)
    planned = [point for point in points if point["status"] != "no_plan"]
    raise typer.Exit(int(all(point.get("not_proven") for point in planned)) if planned else 3)


def study(
    case: Annotated[
        str | None,
        typer.Argument(
            metavar="[CASE]",
            help="Draw from this case's units, instead of whole random fleets. With --tolerance,"
            " the folder of a saved plan.",
        ),
    ] = None,
    samples: Annotated[int, typer.Option(help="How many operating points.")] = 1000,
    seed: Annotated[int, typer.Option(help="The same seed draws the same samples.")] = 0,
    out: Out = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range", metavar="NAME=LOW:HIGH", help="Such as turbine_s=0.3:2. Repeatable."
        ),
    ] = None,
    step: Annotated[
        str, typer.Option(help="The Taylor step: perturbation, unit or both.")
    ] = "both",
    spread: Annotated[
        float, typer.Option(help="How far a perturbation moves each sum, as a share.")
    ] = 0.2,
    limited: Annotated[
        bool,
        typer.Option(
            "--limited", help="Add the limited model. A case with a network always has it."
        ),
    ] = False,
    search: Annotated[bool, typer.Option(help="Search the ranges for the worst error.")] = True,
    fail_above: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[WHAT=]SHARE",
            help="Exit with 1 above this, as in taylor-analytical.nadir.p99=5%. Repeatable.",
        ),
    ] = None,
    replay: Annotated[
        int | None, typer.Option(metavar="N", help="Print sample N in full, as JSON, and stop.")
    ] = None,
    settings: Settings = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    gensets: Annotated[
        bool, typer.Option("--gensets", help="Draw diesel gensets as the random fleets' machines.")
    ] = False,
    tolerances: Annotated[
        list[str] | None,
        typer.Option(
            "--tolerance",
            metavar="NAME=SHARE",
            help="Find the chance that a saved plan fails if this is uncertain, as in"
            " inertia_s=20%, diesel.droop=5%, motor_share=30%, availability=20% or load=10%."
            " Repeatable.",
        ),
    ] = None,
    events: Annotated[
        bool | None,
        typer.Option(
            help="On a network, draw motors, sags and other events, and find what it costs to leave"
            " them out. The default is to do so if the case has motors or events.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Compare the models over random operating points, or find how sure a plan's verdict is."""
    from planner import InputError
    from planner.files.result_folder import to_json
    from planner.jobs.parallel import Workers
    from validation.prove.studies import holds_schedule, run_study
    from validation.report.study.page import study_answer, terminal_tables
    from validation.study.evaluation import replay_sample
    from validation.study.settings import StudySettings

    if tolerances:
        others = {"--range": ranges, "--step": step != "both", "--spread": spread != 0.2}
        others |= {"--limited": limited, "--gensets": gensets, "--set": settings}
        others |= {"--events": events, "--no-events": events is False}
        for option in (option for option, given in others.items() if given):
            raise InputError(f"{option} does not go with --tolerance. Remove it.")
        draw = {"samples": samples, "seed": seed, "workers": Workers(workers, scheduler)}
        _tolerance_study(case, tolerances, out, fail_above or [], replay, draw)
    if case and holds_schedule(Path(case)) and not Path(case, "case.toml").exists():
        raise InputError(
            f"{case}: this is a saved plan. Say what is uncertain, as in --tolerance inertia_s=20%,"
            " or give a case to compare the models on."
        )
    loaded = terminal.open_case(case, settings, need_series=False) if case else None
    chosen = StudySettings(
        samples=samples,
        seed=seed,
        case=loaded,
        ranges=dict(map(_parse_range, ranges or ())),
        step=step,
        spread=spread,
        limited=limited,
        search=search,
        limits=_limits(settings, gensets) if settings and not case else None,
        case_arguments=(case, *(w for x in settings or () for w in ("--set", x))) if case else (),
        gensets=gensets,
        events=events,
    )
    if replay is not None:
        typer.echo(to_json(replay_sample(chosen, replay)), nl=False)
        return
    folder = terminal.result_folder(out, *([loaded.name] if loaded else []), "study")
    with terminal.progress() as say:
        pool, thresholds = Workers(workers, scheduler), fail_above or ()
        found = run_study(chosen, out=folder, fail_above=thresholds, workers=pool, progress=say)
    terminal.show_answer(terminal_tables(found.summary), study_answer(found.summary), folder)
    raise typer.Exit(0 if found.passed else 1)


def _tolerance_study(
    saved: str | None,
    texts: list[str],
    out: Path | None,
    fail_above: list[str],
    replay: int | None,
    draw: dict[str, Any],
) -> NoReturn:
    from planner import InputError
    from planner.case.tolerances import parse_tolerances
    from planner.files.result_folder import to_json
    from validation.prove.studies import replay_tolerance_sample, run_tolerance_study
    from validation.report.study.tolerance_page import (
        event_table,
        hour_table,
        parameter_table,
        tolerance_answer,
    )

    if not saved:
        raise InputError("--tolerance needs a saved plan. Give the folder that `run` wrote.")
    if len(fail_above) > 1:
        raise InputError("With --tolerance, give --fail-above once, as a chance such as 5%.")
    tolerances = parse_tolerances(texts)
    if replay is not None:
        sample = replay_tolerance_sample(saved, tolerances, replay, draw["seed"])
        typer.echo(to_json(sample), nl=False)
        raise typer.Exit
    folder = terminal.result_folder(out, Path(saved).resolve().name[:70], "tolerance")
    with terminal.progress() as say:
        threshold = fail_above[0] if fail_above else None
        found = run_tolerance_study(
            saved, tolerances, out=folder, fail_above=threshold, progress=say, **draw
        )
    tables = (
        event_table(found.summary),
        parameter_table(found.summary),
        hour_table(found.summary, 5),
    )
    terminal.show_answer(tables, tolerance_answer(found.summary), folder)
    raise typer.Exit(0 if found.passed else 1)


def _parse_range(text: str) -> tuple[str, tuple[float, float]]:
    from planner import InputError

    name, _, ends = text.partition("=")
    low, _, high = ends.replace(",", ":").partition(":")
    try:
        return name.strip(), (float(low), float(high or low))
    except ValueError:
        expected = "NAME=LOW:HIGH, such as turbine_s=0.3:2"
        raise InputError(f"--range {text}: expected {expected}.") from None


def _limits(settings: list[str], gensets: bool) -> "Limits":
    """With no case, --set reaches only the limits."""
    from dataclasses import asdict

    from planner import InputError
    from planner.case.messages import validate
    from planner.case.source import Source, parse_overrides
    from validation.study.settings import StudySettings

    limits = asdict(StudySettings(gensets=gensets).judged_by)
    source = Source(Path("study"), "", {"name": "study", "frequency_hz": 50, "limits": limits})
    for key, value in parse_overrides(settings).items():
        if not key.startswith("limits."):
            raise InputError(f"--set {key}: without a case only limits.* can be set. See --range.")
        source.override(key, value)
    return validate(source).limits.as_limits()
