"""Decide what a series' values mean, and read a load in kW."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.errors import InputError
from planner.files.tables.table import Table
from planner.files.tables.units import ENERGY_KWH, POWER_KW, StatedUnit
from planner.series.clock import Clock
from planner.series.hourly import Hourly, Meaning, read_hourly
from planner.series.running_total import counts_up, named_as_total, restarts_daily

_APPARENT = {"VA": "W", "kVA": "kW", "MVA": "MW", "VAh": "Wh", "kVAh": "kWh", "MVAh": "MWh"}
_CONVERTED_FROM = {"power": "{}", "energy": "{} in each interval", "total": "a running total of {}"}
#: From this share on, values that were not measured draw a warning.
_MANY_MADE_UP = 0.02
_FILLED, CLOCK_GUESSED = "was filled in or estimated", "rest on a guess"
#: How the doubts end that no schedule can dispel, as it was made from the same values.
LASTING_DOUBTS = _FILLED, CLOCK_GUESSED


@dataclass(frozen=True)
class Use:
    """What a case does with one series."""

    #: A load takes its kW from it.
    load: bool = False
    #: A load with `peak_kw` takes only its shape.
    shape: bool = False
    price: bool = False
    availability: bool = False

    @property
    def of_load(self) -> bool:
        return self.load or self.shape


@dataclass(frozen=True)
class SeriesColumn:
    """One series in its table. `warnings` and `doubts` are the case's, which reading adds to."""

    name: str
    table: Table
    clock: Clock
    column: int
    warnings: list[str]
    doubts: list[str]

    def read(self, use: Use, unit: str | None, scale: float | None, usual: str | None) -> Hourly:
        """The values before `scale`. `unit` overrules the file, and `usual` fills its silence."""
        hourly = self._converted(use, unit, scale, usual)
        estimated = self.table.estimated.get(self.column, 0.0)
        share = min(hourly.filled_share + estimated, 1)
        if share >= _MANY_MADE_UP:
            filled = hourly.filled_share
            causes = [f"`fill_gaps` made up {100 * filled:.3g} %"] * (share > estimated)
            causes += [f"the file has {100 * estimated:.3g} % estimated or blank"] * (estimated > 0)
            self._warn(
                f"was not all measured: {', and '.join(causes)}. Peaks may be missing, so get the"
                " readings. If other columns hold them, give `column` as a list to add up."
            )
            if use.of_load or use.availability:
                self.doubts.append(f"{100 * share:.0f} % of the series '{self.name}' {_FILLED}")
        return hourly

    def _converted(
        self, use: Use, unit: str | None, scale: float | None, usual: str | None
    ) -> Hourly:
        if not (use.of_load or (unit and use == Use())) or (unit is None and scale is not None):
            return self._as_written(use, scale)
        stated = self._unit(unit, usual)
        symbol = _APPARENT.get(stated.symbol, stated.symbol) if stated else None
        meaning: Meaning = "energy" if symbol in ENERGY_KWH else "power"
        may_count = symbol in ENERGY_KWH or (not symbol and named_as_total(self.table, self.column))
        if may_count and counts_up(self.table, self.clock, self.column):
            meaning = "total"
        hourly = read_hourly(self.table, self.clock, self.column, meaning)
        factor = (POWER_KW | ENERGY_KWH).get(symbol or "", 1.0)
        changes = meaning == "total" or factor != 1 or (meaning == "energy" and hourly.sub_hourly)
        if use.shape and not use.load and meaning != "total":
            if meaning == "energy" and hourly.sub_hourly:
                return replace(hourly, values=hourly.values * hourly.step_minutes / 60)
            return hourly  # `peak_kw` gives the size
        if changes and (use.price or use.availability):
            fault = "must be converted to kW for a load, but is also a price or an availability"
            remedy = "Give that use a series of its own under [profiles.series]."
            raise InputError(self._about(f"{fault}. {remedy}"))
        if changes:
            what = _CONVERTED_FROM[meaning].format(stated.symbol if stated else "kWh")
            source = f" (unit from {stated.where})" if stated else ""
            self.table.note(f"'{self._title}' was converted to kW from {what}{source}")
        self._doubt(stated, symbol, meaning, hourly)
        if changes and scale not in (None, 1) and _same(scale, _factor(symbol, hourly)):
            self._warn(f"is converted by `unit`, and again by scale = {scale:g}. Remove one.")
        return replace(hourly, values=hourly.values * factor)

    @property
    def _title(self) -> str:
        return self.table.names[self.column]

    def _about(self, text: str) -> str:
        return f"{self.table.path}: '{self._title}' (series '{self.name}') {text}"

    def _warn(self, text: str, doubt: str = "") -> None:
        """A `doubt` is why the load may be understated, and goes into the verdict's line."""
        self.warnings.append(self._about(text))
        if doubt:
            self.doubts.append(f"the load's series '{self.name}' {doubt}")

    def _stated(self) -> StatedUnit | None:
        """What the file says, for a series that is read whatever it says."""
        try:
            return self.table.unit(self.column)
        except InputError:
            return None

    def _unit(self, unit: str | None, usual: str | None) -> StatedUnit | None:
        if unit is None:
            fallback = StatedUnit(usual, "`unit`") if usual else None
            return self.table.unit(self.column) or fallback
        stated = self._stated()
        if stated and stated.symbol != unit and stated.symbol in POWER_KW | ENERGY_KWH:
            self._warn(
                f"is read in {unit}, as `unit` says, but {stated.where} has {stated.symbol}."
            )
        return StatedUnit(unit, "`unit`")

    def _doubt(
        self, stated: StatedUnit | None, symbol: str | None, meaning: Meaning, hourly: Hourly
    ) -> None:
        """Warn wherever the kW rest on an assumption."""
        if stated and stated.symbol in _APPARENT:
            self._warn(f"is in {stated.symbol}, read as {symbol}, which overstates the load.")
        elif stated and symbol not in POWER_KW | ENERGY_KWH:
            doubt = f"is in {symbol} and was read as kW"
            self._warn(f"is in {symbol}, but was read as kW. Check `column`, or set `unit`.", doubt)
        elif stated is None and meaning == "total":
            self._warn("states no unit, and was read as a running total of kWh. Set `unit`.")
        elif stated is None and counts_up(self.table, self.clock, self.column):
            self._warn('keeps rising, but was read as kW. For a meter\'s total, set unit = "kWh".')
        elif stated is None and hourly.sub_hourly:
            self._warn(
                f"states no unit, and was read as kW. If it is the energy of each "
                f'{hourly.step_minutes} minutes, set unit = "kWh"; otherwise set unit = "kW".',
                "states no unit and was read as kW",
            )
        if meaning == "energy" and restarts_daily(hourly.values):
            self._warn(
                "climbs through every day, but was read as the energy of each interval. If it is"
                " a total that restarts daily, give the differences between its readings."
            )
        negative = np.sum(self.table.numbers(self.column, gaps=True) < 0)
        if negative and meaning != "total" and hourly.values.min() >= 0:
            self._warn(
                f"is negative in {negative} intervals, though in no whole hour. A net meter shows"
                " the load less the site's own generation, so the load may be understated.",
                "may be net of the site's own generation",
            )

    def _as_written(self, use: Use, scale: float | None) -> Hourly:
        hourly, stated = read_hourly(self.table, self.clock, self.column), self._stated()
        symbol = stated.symbol if stated else None
        factor = _factor(symbol, hourly)
        energy = symbol in ENERGY_KWH and hourly.sub_hourly
        if not use.of_load:
            if energy and not use.price and scale in (None, 1):
                self._warn(
                    f"looks like energy in each {hourly.step_minutes} minutes, but only a load is"
                    f" converted. If this should be too, set scale = {60 / hourly.step_minutes:g}."
                )
        elif symbol not in POWER_KW and counts_up(self.table, self.clock, self.column):
            self._warn(
                "looks like a running total, but with `scale` it is read as power. To have it"
                f' converted as well, set unit = "{symbol or "kWh"}".'
            )
        elif use.load and energy and not _same(scale, factor):
            self._warn(
                f"is in {symbol} for each {hourly.step_minutes} minutes, but with `scale` it is not"
                f' converted. To have it converted as well, set unit = "{symbol}".'
            )
        elif use.load and factor != 1:
            self.table.note(f"`scale` is set, so '{self._title}' was not converted from {symbol}")
        return hourly


def _factor(symbol: str | None, hourly: Hourly) -> float:
    """From a value as it is written to kW."""
    if symbol in ENERGY_KWH:
        return ENERGY_KWH[symbol] * 60 / hourly.step_minutes
    return POWER_KW.get(symbol or "", 1.0)


def _same(scale: float | None, factor: float) -> bool:
    return scale is not None and math.isclose(scale, factor, rel_tol=1e-3)
