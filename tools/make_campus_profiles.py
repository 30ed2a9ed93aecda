"""Derive the `campus` example's series from data that ships with simbench and pvlib.

Run from the project's root, with both installed: python tools/make_campus_profiles.py
"""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

FOLDER = Path("planner/examples/campus")
#: 2021 starts on the same weekday as SimBench's 2016, and has 365 days.
HOURS = pd.date_range("2021-01-01", periods=8760, freq="h", name="time")


def loads_kw() -> pd.DataFrame:
    path = files("simbench") / "networks/1-complete_data-mixed-all-0-sw/LoadProfile.csv"
    shapes = {"teaching": "G1-A_pload", "residences": "lv_urban6_pload"}
    table = pd.read_csv(str(path), sep=";", usecols=list(shapes.values()))[list(shapes.values())]
    # Its rows are consecutive quarter hours, so the first 365 days are a year in standard time.
    hourly = table.to_numpy()[: 4 * len(HOURS)].reshape(len(HOURS), 4, 2).mean(axis=1)
    return pd.DataFrame(hourly / hourly.max(axis=0) * [420, 260], HOURS, list(shapes))


def pv_kw_per_kwp() -> np.ndarray:
    """PVWatts, facing south at 30°, with 14 % losses."""
    path = files("pvlib") / "data/723170TYA.CSV"
    weather, site = pvlib.iotools.read_tmy3(str(path), coerce_year=2021)
    middles = weather.index - pd.Timedelta("30min")
    sun = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    sky = (weather[key].to_numpy() for key in ("dni", "ghi", "dhi"))
    angles = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    on_plane = pvlib.irradiance.get_total_irradiance(30, 180, *angles, *sky)["poa_global"]
    cell_c = pvlib.temperature.faiman(
        on_plane, weather["temp_air"].to_numpy(), weather["wind_speed"].to_numpy()
    )
    return (0.86 * pvlib.pvsystem.pvwatts_dc(on_plane, cell_c, 1.0, -0.004)).clip(0, 1)


def tariff_per_kwh() -> np.ndarray:
    weekday, hour = HOURS.dayofweek < 5, HOURS.hour
    return np.select(
        [weekday & (hour >= 16) & (hour < 21), weekday & (hour >= 7) & (hour < 23)],
        [0.28, 0.16],
        0.09,
    )


if __name__ == "__main__":
    stamp = {"date_format": "%Y-%m-%d %H:%M", "lineterminator": "\n"}
    loads_kw().round(1).to_csv(FOLDER / "meter.csv", **stamp)
    pd.DataFrame({"kw_per_kwp": pv_kw_per_kwp()}, HOURS).round(3).to_csv(FOLDER / "pv.csv", **stamp)
    pd.DataFrame({"price": tariff_per_kwh()}, HOURS).to_csv(FOLDER / "tariff.csv", **stamp)
