"""Make up the `village` example's year: three loads and the sun on a tropical island.

Run from the project's root: python tools/make_village_profiles.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

FILE = Path("planner/examples/village/profiles.csv")
HOURS = pd.date_range("2021-01-01", periods=8760, freq="h", name="time")
DAY, HOUR = HOURS.dayofyear.to_numpy(), HOURS.hour.to_numpy() + 0.5
LATITUDE = np.radians(-17)
#: 1 in the hot, wet February, and -1 in the cool, dry August.
SEASON = np.cos(2 * np.pi * (DAY - 40) / 365)


def wandering(random: np.random.Generator, count: int, memory: float) -> np.ndarray:
    """Noise of unit variance, in which each value keeps the share `memory` of the last."""
    values = random.standard_normal(count)
    for n in range(1, count):
        values[n] = memory * values[n - 1] + np.sqrt(1 - memory**2) * values[n]
    return values


def around(hour: float, width_h: float) -> np.ndarray:
    return np.exp(-0.5 * ((HOUR - hour) / width_h) ** 2)


def loads_kw(random: np.random.Generator) -> dict[str, np.ndarray]:
    def scattered(shape: np.ndarray, peak_kw: float, by_day: float) -> np.ndarray:
        daily = 1 + by_day * wandering(random, 365, 0.6).repeat(24)
        shape = shape * daily * (1 + 0.03 * wandering(random, len(HOURS), 0.5))
        return peak_kw * shape / shape.max()

    homes = 0.38 + 0.2 * around(7, 1.2) + 0.22 * around(13, 3) + 0.62 * around(19.5, 1.9)
    harbour = 0.3 + 0.7 * around(11.5, 3.2) * np.where(HOURS.dayofweek < 6, 1, 0.2)
    return {
        "homes": scattered(homes * (1 + 0.1 * SEASON), 300, 0.04),
        "harbour": scattered(harbour * (1 - 0.15 * SEASON), 130, 0.08),
        "water": scattered((0.4 + 0.6 * around(12, 4)) * (1 - 0.2 * SEASON), 40, 0.05),
    }


def sun_kw_per_kwp(random: np.random.Generator) -> np.ndarray:
    """A flat array under a clear sky, dimmed by weather that lasts for days and by cloud."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (DAY + 284) / 365)
    height = np.sin(LATITUDE) * np.sin(declination)
    height += np.cos(LATITUDE) * np.cos(declination) * np.cos(np.radians(15 * (HOUR - 12)))
    weather = 1.2 - 0.5 * SEASON + wandering(random, 365, 0.5).repeat(24)
    clearness = 1 / (1 + np.exp(-weather - 0.6 * wandering(random, len(HOURS), 0.6)))
    return 0.86 * height.clip(min=0) ** 1.15 * (0.15 + 0.85 * clearness)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    table = pd.DataFrame(loads_kw(random), HOURS).round(1)
    table["sun"] = sun_kw_per_kwp(random).round(3)
    table.to_csv(FILE, date_format="%Y-%m-%d %H:%M", lineterminator="\n")
