"""One made-up day of a site, and that day as REopt and HOMER would write it."""

import csv
import io
import json

import numpy as np
import pandas as pd

from tests.making import BATTERY, DIESEL, HOURS, PV, SUN, make_case

ETA = 0.9
LOAD_KW = 80 + 30 * SUN
SUN_KW = 100 * SUN
PV_KW = np.minimum(SUN_KW, 85)
BATTERY_KW = np.select([(HOURS >= 10) & (HOURS < 14), (HOURS >= 18) & (HOURS < 22)], [-20.0, 16.2])
GRID_KW = np.where(PV_KW == 85, -5.0, 6.0) - 0.01 * HOURS
DIESEL_KW = LOAD_KW - PV_KW - BATTERY_KW - GRID_KW
END_KWH = 100 - np.where(BATTERY_KW > 0, BATTERY_KW / ETA, BATTERY_KW * ETA).cumsum()
START_KWH = np.append(100, END_KWH[:-1])

REOPT_NAMES = {"diesel": "Generator", "battery": "ElectricStorage"}
HOMER_NAMES = {"diesel": "Autosize Genset", "battery": "Generic 1kWh Li-Ion [ASM]"}


def site_case(folder, diesel=DIESEL, pv=PV, battery=BATTERY, **tables):
    return make_case(folder, units=[unit for unit in (diesel, pv, battery) if unit], **tables)


def assert_is_the_day(schedule, atol_kw=0.005, atol_kwh=0.11):
    assert schedule.names == ["diesel", "pv", "battery"]
    assert schedule.hour.tolist() == HOURS.tolist()
    np.testing.assert_allclose(schedule.grid_kw, GRID_KW, atol=atol_kw)
    np.testing.assert_allclose(schedule.output_kw.T, [DIESEL_KW, PV_KW, BATTERY_KW], atol=atol_kw)
    np.testing.assert_allclose(schedule.available_kw[:, 1], SUN_KW, atol=atol_kw)
    np.testing.assert_allclose(schedule.level_kwh[:, 2], START_KWH, atol=atol_kwh)


def reopt_results(days=1):
    """With REopt.jl's keys, and its three decimals."""

    def series(values):
        return np.tile(values, days).round(3).tolist()

    charge_kw, export_kw = (-BATTERY_KW).clip(min=0), (-GRID_KW).clip(min=0)
    return {
        "status": "optimal",
        "Financial": {"lcc": 1.0e6},
        "ElectricLoad": {
            "load_series_kw": series(LOAD_KW),
            "critical_load_series_kw": series(LOAD_KW / 2),
        },
        "ElectricUtility": {
            "electric_to_load_series_kw": series(GRID_KW.clip(min=0)),
            "electric_to_storage_series_kw": series(0 * HOURS),
        },
        "PV": {
            "size_kw": 100.0004,
            "electric_to_load_series_kw": series(PV_KW - 0.75 * charge_kw - export_kw),
            "electric_to_storage_series_kw": series(0.75 * charge_kw),
            "electric_to_grid_series_kw": series(export_kw),
            "electric_curtailed_series_kw": series(SUN_KW - PV_KW),
            "production_factor_series": series(SUN),
        },
        "Generator": {
            "size_kw": 200.0,
            "electric_to_load_series_kw": series(DIESEL_KW - 0.25 * charge_kw),
            "electric_to_storage_series_kw": series(0.25 * charge_kw),
            "electric_to_grid_series_kw": series(0 * HOURS),
        },
        "ElectricStorage": {
            "size_kw": 100.0,
            "size_kwh": 200.0,
            "soc_series_fraction": series(END_KWH / 200),
            "storage_to_load_series_kw": series(BATTERY_KW.clip(min=0)),
        },
        "Wind": {"size_kw": 0.0, "electric_to_load_series_kw": []},
    }


def from_the_api(results):
    outputs = {key: value for key, value in results.items() if key != "status"}
    inputs = {
        "Settings": {"time_steps_per_hour": 1},
        "ElectricLoad": {"year": 2017},
        "ElectricStorage": {"soc_init_fraction": 0.5},
    }
    return {"run_uuid": "0", "status": "optimal", "inputs": inputs, "outputs": outputs}


def write_json(path, content):
    path.write_text(json.dumps(content), "utf-8")
    return path


def homer_columns(inverter=None):
    """Each column's unit and values. With an inverter's efficiency, PV and battery are on DC."""
    genset, battery = HOMER_NAMES["diesel"], HOMER_NAMES["battery"]
    pv_kw, battery_kw, excess_kw = PV_KW, BATTERY_KW, SUN_KW - PV_KW
    inverted_kw = (PV_KW + BATTERY_KW) * bool(inverter)
    if inverter:
        battery_kw = np.where(BATTERY_KW > 0, BATTERY_KW / inverter, BATTERY_KW)
        pv_kw, excess_kw = inverted_kw / inverter - battery_kw, excess_kw / inverter
    return {
        "Global Solar": ("kW/m2", SUN),
        "PV  Solar Altitude": ("°", 60 * SUN),
        "PV  Power Output": ("kW", pv_kw + excess_kw),
        "AC Primary Load": ("kW", LOAD_KW),
        "AC Primary Load Served": ("kW", LOAD_KW),
        f"{genset} Power Output": ("kW", DIESEL_KW),
        f"{genset} Operating Status": ("status", 0 * HOURS),
        f"{genset} Fuel": ("L", 0.3 * DIESEL_KW),
        "Grid Power Price": ("$/kWh", 0.1 + 0 * HOURS),
        "Grid Purchases": ("kW", GRID_KW.clip(min=0)),
        "Grid Sales": ("kW", (-GRID_KW).clip(min=0)),
        "Total Electrical Load Served": ("kW", LOAD_KW + (-GRID_KW).clip(min=0)),
        "Excess Electrical Production": ("kW", excess_kw),
        "Unmet Electrical Load": ("kW", 0 * HOURS),
        "Total Renewable Power Output": ("kW", pv_kw + excess_kw),
        "Inverter Power Input": ("kW", inverted_kw / (inverter or 1)),
        "Inverter Power Output": ("kW", inverted_kw),
        "Rectifier Power Input": ("kW", 0 * HOURS),
        "Rectifier Power Output": ("kW", 0 * HOURS),
        f"{battery} Maximum Charge Power": ("kW", 90 + 0 * HOURS),
        f"{battery} Maximum Discharge Power": ("kW", 80 + 0 * HOURS),
        f"{battery} Charge Power": ("kW", (-battery_kw).clip(min=0)),
        f"{battery} Discharge Power": ("kW", battery_kw.clip(min=0)),
        f"{battery} Input Power": ("kW", -battery_kw),
        f"{battery} Energy Content": ("kWh", END_KWH),
        f"{battery} State of Charge": ("%", END_KWH / 2),
        "AC Operating Capacity": ("kW", 300 + 0 * HOURS),
    }


def write_homer(path, columns, days=1, dates="{t.month}/{t.day}/{t:%Y %I:%M:%S %p}"):
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerows([["Time", *columns], ["", *(unit for unit, _ in columns.values())]])
    for n, t in enumerate(pd.date_range("2007-01-01", periods=24 * days, freq="h")):
        writer.writerow([dates.format(t=t), *(f"{x[n % 24]:.7g}" for _, x in columns.values())])
    path.write_bytes(f"sep=,\r\n{text.getvalue()}".encode())
    return path
