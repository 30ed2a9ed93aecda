"""The commands that start a case and look at it."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from validation.cli import terminal
from validation.cli.options import EXAMPLES, AsJson, CaseName, Settings

if TYPE_CHECKING:
    from planner import Case

_SERIES_COLUMNS = {
    "Step": "{step_minutes} min",
    "Span": "{span}",
    "Hours": "{hours:,}",
    "Sum of hours": "{sum:,.7g}",
    "Peak": "{peak:,.6g}",
}
_OF_EVENT = {
    "slowest_motor_pu": "The slowest motor falls to {:.3f} of its nominal speed.",
    "at_current_limit_s": "A converter is at its current limit for {:.3f} s.",
    "motor_run_up_s": "The motor reaches 0.9 of its nominal speed after {:.3f} s.",
}
_CANNOT_BE_PLANNED = " It can be simulated; planning also needs [[loads]]."


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the new case goes.")],
    example: Annotated[
        str,
        typer.Option(metavar="NAME", help=f"One of {EXAMPLES}."),
    ] = "campus",
) -> None:
    """Start a case from a commented example."""
    from planner import init_case

    terminal.say(f"Wrote {init_case(folder, example)}. Edit it, then: islandproof run {folder}")


def import_pandapower(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A network saved as JSON or xlsx.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the new case goes.")],
) -> None:
    """Start a case from a pandapower network."""
    import planner

    terminal.show_notes(planner.import_pandapower(file, out))
    terminal.say(f"Wrote {out / 'case.toml'}. Fill it in, then: islandproof check {out}")


def check(case: CaseName, settings: Settings = None, as_json: AsJson = False) -> None:
    """Validate a case and show what was read."""
    from planner import describe_case
    from planner.case.uncertainty import box_of
    from planner.files.result_folder import to_json
    from validation.cli.tariff_tables import bill_of_load, show_tariff
    from validation.report.common.cells import TextTable
    from validation.report.common.fleet_names import size_words
    from validation.report.common.plan_tables import transformer_table, values_table

    loaded = terminal.open_case(case, settings)
    found = describe_case(loaded)
    if bill := bill_of_load(loaded):
        found["bill_of_load"] = asdict(bill)
    if as_json:
        typer.echo(to_json(found), nl=False)
        return
    units, series = [], []
    for unit in loaded.spec.units:
        size = "up to " * (unit.max_count > 1) + size_words(unit, unit.max_count)
        cost = loaded.money(unit.cost_per_year(loaded.spec.discount_rate))
        units.append([unit.name, size, unit.control, "existing" if unit.existing else cost])
    for name, each in found["series"].items():
        series.append([name, *(form.format_map(each) for form in _SERIES_COLUMNS.values())])
    header = ["Unit", "Size", "Control", "Each, a year"]
    terminal.show_table(TextTable("Units", header, units, (0, 1, 2)))
    terminal.show_table(transformer_table(loaded))
    terminal.show_table(TextTable("Series", ["Series", *_SERIES_COLUMNS], series, (0, 2)))
    events = [[each.name, each.words] for each in loaded.events if loaded.spec.events]
    terminal.show_table(TextTable("Events", ["Event", "What happens"], events, (0, 1)))
    box = [[each.name, f"±{100 * each.share:.3g} %"] for each in box_of(loaded, loaded.assets)]
    terminal.show_table(TextTable("Uncertainty", ["Value", "Within"], box))
    terminal.show_table(values_table("Derived from data sheets", found["derived_values"]))
    terminal.show_table(values_table("Typical values that were assumed", found["typical_values"]))
    show_tariff(loaded, found["tariff"], bill)
    terminal.say()
    terminal.show_notes(f"Preset {name}: {text}" for name, text in found["preset_sources"].items())
    terminal.show_notes(_network_notes(loaded))
    terminal.show_notes(
        dict.fromkeys(note for each in found["series"].values() for note in _reading_notes(each))
    )
    counts = f"buses {found['buses']}, loads {len(found['loads'])}, units {len(units)}"
    purpose = "" if found["can_be_planned"] else _CANNOT_BE_PLANNED
    terminal.say(f"{found['name']} is valid: {counts}, days {found['days']}.{purpose}")


def _network_notes(case: "Case") -> list[str]:
    if not case.needs_phasor:
        lossless = "The network is lossless, so verdicts are on frequency alone and without losses."
        return [lossless] if case.spec.network else []
    has_root = case.feeder or any(x.unit.forms_grid and x.spec.bus for x in case.assets)
    if not has_root or not case.spec.loads:
        return [
            "No schedule can be proven on this network without [[loads]] and, if it has lines, the"
            " bus of [grid] or a unit that forms the grid. Add them, or set"
            " network.lossless = true."
        ]
    return []


def _reading_notes(series: dict[str, Any]) -> list[str]:
    from planner.errors import listing

    runs: list[list[Any]] = []
    for each in series["passed_over"]:
        if runs and runs[-1][1:] == [each["row"] - 1, each["why"]]:
            runs[-1][1] += 1
        else:
            runs.append([each["row"], each["row"], each["why"]])
    spans = [f"{first}{f' to {last}' if last > first else ''} ({why})" for first, last, why in runs]
    notes = [*series["notes"], *([f"passed over row {listing(spans, 8)}"] if spans else [])]
    return [f"{Path(series['file']).name}: {note}." for note in notes]


def simulate(
    case: CaseName,
    units: Annotated[str, typer.Option(metavar="NAME,NAME", help="The units that respond.")],
    lost_kw: Annotated[
        float | None, typer.Option(help="The import that is lost; negative for an export.")
    ] = None,
    output: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=KW",
            help="A unit's output. Give each, to add the limited model, and phasor on a network.",
        ),
    ] = None,
    available: Annotated[
        list[str] | None, typer.Option(metavar="NAME=KW", help="A unit's available power.")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    kvar: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=KVAR", help="A unit's reactive power, on a network."),
    ] = None,
    shed_kw: Annotated[
        float, typer.Option(help="The load that drops after the case's shed_delay_s.")
    ] = 0.0,
    event: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="One of the case's events. It needs each --output."),
    ] = None,
) -> None:
    """Simulate one islanding, or one of the case's events."""
    from dynamics.metrics import METRICS, NO_GRID
    from planner import InputError
    from planner.files.result_folder import to_json
    from validation.report.common.cells import METRIC_HEADINGS, TextTable, number
    from validation.schedules.schedule import has_no_tie
    from validation.verify.one_event import simulate_event
    from validation.verify.unverified import NO_TIE, NOT_VERIFIED

    if lost_kw is None and event is None:
        raise InputError("Give --lost-kw, the import that is lost, or name an event with --event.")
    loaded, lost_kw = terminal.open_case(case, settings, need_series=False), lost_kw or 0.0
    names = [name.strip() for name in units.split(",") if name.strip()]
    found = simulate_event(
        loaded,
        names,
        lost_kw,
        output_kw=_powers(output),
        available_kw=_powers(available),
        reactive_kvar=_powers(kvar),
        shed_kw=shed_kw,
        event=event,
    )
    no_tie = event is None and has_no_tie(loaded, lost_kw)
    if as_json:
        typer.echo(to_json(found), nl=False)
    else:
        rows = [
            [
                name,
                *(number(each[key], ".5f") for key in METRICS),
                number(each["secure_exchange_kw"], ",.2f"),
                each["reason"] or f"within limits, {each.get('caveat', '')}".rstrip(", "),
            ]
            for name, each in found.items()
        ]
        header = ["Model", *METRIC_HEADINGS, "Secure kW", "Result"]
        shed = f" and {shed_kw:g} kW shed" * bool(shed_kw)
        what = event or f"{lost_kw:g} kW lost"
        what += f", at an import of {lost_kw:g} kW" * bool(event and (lost_kw or loaded.has_grid))
        terminal.show_table(
            TextTable(f"{what}{shed} with {', '.join(names)}", header, rows, (0, 5))
        )
        terminal.show_notes(f"{each['note']}." for each in found.values() if "note" in each)
        if loaded.needs_phasor:
            terminal.say(f"\n{_on_the_network(found.get('phasor'))}")
        if no_tie:
            terminal.show_headline(f"Not proven: {NO_TIE.removeprefix(NOT_VERIFIED)}.", False)
    formed = found.values() if event else [found["simulated"]]
    raise typer.Exit(int(no_tie or any(NO_GRID in each["reason"] for each in formed)))


def _on_the_network(phasor: dict[str, Any] | None) -> str:
    from validation.report.common.cells import number

    if phasor is None or "lost_kw" not in phasor:
        remedy = "" if phasor else " Give each unit's --output NAME=KW, to add the phasor model."
        return f"The network was not simulated, so none of this proves the event secure.{remedy}"
    kw, kvar = (number(phasor[key], ",.2f") for key in ("lost_kw", "lost_kvar"))
    low, high = (number(phasor[key], ".4f") for key in ("min_voltage_pu", "max_voltage_pu"))
    loses = f"It loses {kw} kW and {kvar} kvar, and its" if phasor["lost_kw"] else "Its"
    more = [text.format(phasor[key]) for key, text in _OF_EVENT.items() if phasor.get(key, 0) > 0]
    voltages = f"{loses} voltages run from {low} to {high} p.u."
    return " ".join([f"phasor gives the verdict, {phasor['caveat']}.", voltages, *more])


def _powers(texts: list[str] | None) -> dict[str, float]:
    from planner import InputError

    parts = (text.rpartition("=") for text in texts or ())
    try:
        return {name.strip(): float(power) for name, _, power in parts}
    except ValueError:
        raise InputError(f"{', '.join(texts or ())}: expected NAME=KW, such as SG1=200.") from None
