"""One made-up building, and the means to read its meter's files as a case's load."""

import numpy as np
import pandas as pd

from planner import load_case
from tests.making import write_case

#: Fourteen days of hourly kW. Multiples of 4 give whole kWh in each quarter of an hour.
KW = np.random.default_rng(1).integers(5, 26, 14 * 24) * 4.0


def times(minutes, start="2023-05-01", hours=len(KW), zone=None):  # noqa: B008
    return pd.date_range(start, periods=hours * 60 // minutes, freq=f"{minutes}min", tz=zone)


def kwh(minutes, kw=KW):
    return kw.repeat(60 // minutes) * minutes / 60


def rows(form, stamps, values):
    return [form.format(t=t, v=v) for t, v in zip(stamps.to_pydatetime(), values, strict=True)]


def case_with(folder, content, *, tables=None, **keys):
    """`content` is lines, bytes or a workbook."""
    path = folder / "meter"
    if isinstance(content, list):
        content = "\n".join(content).encode()
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        content.save(path)
    profiles = {"series": {"load": {"file": "meter"} | keys}}
    return load_case(write_case(folder, {}, profiles=profiles, **tables or {}))


def read(folder, content, **keys):
    return case_with(folder, content, **keys).series["load"].ravel()


def notes(case):
    return " ".join(case.readings["load"].notes)
