"""The commands that plan and verify."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from validation.cli import terminal
from validation.cli.best_so_far import keeping_best_plan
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
    from validation.verify.verification import Verification

_FAILURES_SHOWN = 4
_EVENTS = ("islanding", "trip")
_READING = "Reading the schedule"


def run(
    case: CaseName,
    method: Method = "certified",
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    out: Out = None,
    settings: Settings = None,
    year: WholeYear = True,
    ac: Annotated[
        bool,
        typer.Option(
            "--ac",
            help="Check the plan in pandapower; with network.lossless, plan with its losses.",
        ),
    ] = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan, simulate every event in every hour, and write the report."""
    started = time.monotonic()
    from planner.files.result_folder import claim
    from planner.jobs.parallel import Workers
    from planner.saving import PLAN_FILES
    from validation.prove.run import run_case
    from validation.prove.saved_results import VERIFICATION_FILES, save_results

    loaded = terminal.open_case(case, settings)
    folder = terminal.result_folder(out, loaded.name)
    claim(folder, (*PLAN_FILES, *VERIFICATION_FILES))
    with keeping_best_plan(folder) as keep:
        with terminal.progress() as say:
            found = run_case(
                loaded,
                method,
                gap=gap,
                time_limit_s=_time_left_s(time_limit, started),
                whole_year=year,
                ac=ac,
                workers=Workers(workers, scheduler),
                progress=say,
                keep=keep,
            )
        _conclude(found, folder, save_results)
    raise typer.Exit(0 if found.secure else 1)


def _time_left_s(limit_s: float | None, started: float) -> float | None:
    """Starting up and reading the case count too, but never for more than half of the limit."""
    if limit_s is None or not limit_s > 0:
        return limit_s
    return max(limit_s - (time.monotonic() - started), limit_s / 2)


def plan(
    case: CaseName,
    method: Method = "certified",
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    out: Out = None,
    settings: Settings = None,
) -> None:
    """Plan only."""
    started = time.monotonic()
    from planner import save_plan
    from planner.files.result_folder import claim
    from planner.methods.catalogue import check_settings
    from planner.progress import Watch
    from planner.saving import PLAN_FILES
    from validation.prove.run import plan_and_compare
    from validation.report.common.plan_tables import cost_table, solver_facts
    from validation.report.run.first_screen import plan_cards
    from validation.verify.sentences import method_notes, undone_notes

    loaded = terminal.open_case(case, settings)
    folder = terminal.result_folder(out, loaded.name)
    claim(folder, PLAN_FILES)
    check_settings(method, gap, time_limit)
    with keeping_best_plan(folder) as keep, terminal.progress() as say:
        watch = Watch(_time_left_s(time_limit, started), say)
        made = plan_and_compare(loaded, method, gap, watch, keep)
        save_plan(made, folder)
    terminal.show_cards(plan_cards(made))
    terminal.show_table(cost_table(made))
    terminal.show_facts(solver_facts(made))
    terminal.show_notes([*method_notes(made), *undone_notes(made)])
    terminal.say(f"\nSaved, but not yet verified. Next: islandproof verify {folder}")


def verify(
    target: Annotated[
        str, typer.Argument(metavar="DIR|CASE", help="A result folder; with --dispatch, a case.")
    ],
    dispatch: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=(
                "A table with grid_kw and NAME_kw, REopt's JSON, HOMER's CSV, or PyPSA's CSV folder"
                " or netCDF file."
            ),
        ),
    ] = None,
    name_map: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="NAME=THEIRS",
            help="Match a unit, a load or `grid` with the other tool's component. Repeatable.",
        ),
    ] = None,
    out: Out = None,
    settings: Settings = None,
    ac: Annotated[
        bool, typer.Option("--ac", help="Also run an AC power flow of each hour (pandapower).")
    ] = False,
    network: Annotated[
        bool,
        typer.Option("--network", help="Also simulate the worst hours in ANDES."),
    ] = False,
    hours: Annotated[
        str | None, typer.Option(metavar="DAY:HOUR,...", help="The hours for --network.")
    ] = None,
    impedance_loads: Annotated[
        bool,
        typer.Option(
            "--impedance-loads", help="With --network, loads keep their impedance, not their power."
        ),
    ] = False,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark.", rich_help_panel=_READING)
    ] = None,
    separator: Annotated[
        str | None, typer.Option(help="What divides the cells.", rich_help_panel=_READING)
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(help="day-first or month-first.", rich_help_panel=_READING)
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Such as cp1250.", rich_help_panel=_READING)
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(help="The workbook's sheet.", rich_help_panel=_READING)
    ] = None,
    time_column: Annotated[
        str | None, typer.Option(help="The column of times.", rich_help_panel=_READING)
    ] = None,
    event: Annotated[
        str | None,
        typer.Option(
            metavar="islanding|trip",
            help="With trip, lose each running unit, in place of the case's events.",
        ),
    ] = None,
    workers: WorkerCount = None,
) -> None:
    """Verify a saved plan, or a schedule from any other tool."""
    from planner import InputError
    from planner.errors import suggest
    from planner.jobs.parallel import Workers
    from validation.crosscheck.pandapower_hours import check_power_flow
    from validation.prove.saved_results import (
        of_unit_loss_alone,
        save_results,
        update_results,
        verify_folder,
    )
    from validation.schedules.other_tools.names import parse_map
    from validation.verify.every_hour import verify_dispatch, verify_unit_loss

    if event not in (None, *_EVENTS):
        raise InputError(
            f"--event {event} is unknown. {suggest(str(event), _EVENTS)} Without it, all the"
            " case's events are tried."
        )
    if event == "trip" and (ac or network):
        raise InputError("--ac and --network check an islanding. Run them without --event trip.")

    if settings and not dispatch:
        raise InputError(
            "--set changes a case, and a saved plan holds its own. Use `verify CASE --dispatch FILE"
            " --set ...`."
        )
    if name_map and not dispatch:
        raise InputError(
            "--map names the components of another tool's result. Add --dispatch FILE."
        )
    if (hours or impedance_loads) and not network:
        raise InputError("--hours and --impedance-loads go with --network. Add it.")
    chosen = _parse_hours(hours)
    case = terminal.open_case(target, settings, need_series=False) if dispatch else None
    folder = terminal.result_folder(out, case.name, "schedule") if case else out or Path(target)
    with terminal.progress() as say:
        say("Simulating each event in every hour")
        if case and dispatch:
            found = verify_dispatch(
                case,
                dispatch,
                name_map=parse_map(name_map or ()),
                off_grid=event == "trip",
                progress=say,
                workers=Workers(workers),
                decimal=decimal,
                separator=separator,
                date_order=date_order,
                encoding=encoding,
                sheet=sheet,
                time_column=time_column,
            )
        else:
            found = verify_folder(target, progress=say, workers=Workers(workers))
            # A schedule that never uses its grid has no islanding worth going back to.
            idle = not (found.schedule.grid_kw.any() or found.schedule.case.spec.events)
            if idle and not (event or ac or network) and of_unit_loss_alone(Path(target)):
                event = "trip"
        if event == "trip":
            found = verify_unit_loss(found, progress=say)
        if ac:
            say("Running the AC power flows")
            found = check_power_flow(found)
        if network:
            from validation.crosscheck.andes_hours import check_network

            found = check_network(found, chosen, constant_power=not impedance_loads, progress=say)
    in_place = not dispatch and folder.resolve() == Path(target).resolve()
    _conclude(found, folder, update_results if in_place else save_results)
    raise typer.Exit(0 if found.secure else 1)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Draw report.html again from saved results."""
    from validation.prove.saved_results import redraw_report

    terminal.say(f"Report: {redraw_report(folder)}")


def _parse_hours(text: str | None) -> list[tuple[int, int]]:
    from planner import InputError

    pairs = [part.strip().partition(":") for part in text.split(",")] if text else []
    if not all(day.isdecimal() and hour.isdecimal() for day, _, hour in pairs):
        raise InputError(f"--hours {text}: expected DAY:HOUR, such as 3:19 or 1:12,3:19.")
    return [(int(day), int(hour)) for day, _, hour in pairs]


def _conclude(
    found: "Verification", folder: Path, save: Callable[["Verification", Path], None]
) -> None:
    """The verdict comes first, so that a save which fails cannot take it along, nor the reverse."""
    try:
        _show_verdict(found, folder)
    except (BrokenPipeError, SystemExit):  # Rich exits when its reader has gone
        save(found, folder)
        raise
    with terminal.progress() as say:
        say("Drawing the report")
        save(found, folder)


def _show_verdict(found: "Verification", folder: Path) -> None:
    from validation.crosscheck.pandapower_hours import describe_power_flow
    from validation.report.common.dates import describe_hour
    from validation.report.common.plan_tables import plan_facts
    from validation.report.common.verdict_tables import (
        cause_table,
        event_table,
        model_table,
        network_tables,
        verdict_facts,
    )
    from validation.report.run.first_screen import run_answer
    from validation.verify import sentences

    answer = run_answer(found)
    terminal.show_cards(answer.cards)
    # The case's warnings were shown as it was read.
    terminal.show_notes(note for note in answer.notes if note not in found.schedule.case.warnings)
    for table in (
        model_table(found.binding),
        event_table(found),
        *network_tables(found.network_runs or []),
        cause_table(found),
    ):
        terminal.show_table(table)
    terminal.say()
    if found.power_flow is not None:
        terminal.say(describe_power_flow(found))
    terminal.show_facts((plan_facts(found.plan) if found.plan else {}) | verdict_facts(found))
    failing = (found.failing & ~found.unverified).sum() * found.simulated
    others = found.worst_first[1:failing]
    for row in others[:_FAILURES_SHOWN]:
        terminal.say(f"  also {describe_hour(found, row)}")
    if len(others) > _FAILURES_SHOWN:
        terminal.say(
            f"  and {len(others) - _FAILURES_SHOWN:,} more, in {folder / 'verification.csv'}"
        )
    terminal.say(f"Report: {folder / 'report.html'}")
    terminal.show_headline(sentences.headline(found), sentences.is_good(found))
