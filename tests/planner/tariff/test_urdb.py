"""The forms of a URDB file, and what is refused or warned of in it."""

import copy
import json
import re

import pytest

from planner import InputError
from planner.tariff.tariff import Tier
from planner.tariff.urdb import read_urdb
from tests.planner.tariff.tariffs import FLAT, energy, flat_demand, table, tiers, timed_demand

FULL = (
    {"utility": "Made-up Power", "name": "General", "label": "abc", "approved": True}
    | energy(*(tiers(rate, 1000, 2 * rate, unit="kWh", sell=0.03) for rate in (0.07, 0.13, 0.29)))
    | flat_demand(tiers(6, 150, 9, adj=0.5), tiers(21))
    | timed_demand(tiers(0), tiers(4), tiers(15))
    | {"fixedchargefirstmeter": 90, "fixedchargeunits": "$/month", "flatdemandunit": "kW"}
    | {"mincharge": 200, "minchargeunits": "$/month", "peakkwcapacitymax": 500}
)


@pytest.fixture
def read(tmp_path):
    def reading(content):
        path = tmp_path / "tariff.json"
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return read_urdb(path)

    return reading


def changed(place, value):
    tariff = node = copy.deepcopy(FULL)
    *within, last = (int(part) if part.isdigit() else part for part in place.split("."))
    for part in within:
        node = node[part]
    node[last] = value
    return tariff


def rewritten(node, key=str, number=float):
    if isinstance(node, dict):
        return {key(name): rewritten(each, key, number) for name, each in node.items()}
    if isinstance(node, list):
        return [rewritten(each, key, number) for each in node]
    return node if isinstance(node, str | bool) else number(node)


def as_bulk_download():
    found = {"_id": {"$oid": "abc"}, "rateName": "General", "utilityName": "Made-up Power"}
    found |= {"effectiveDate": {"$date": "2024-01-01"}, "demandMax": 500, "eiaId": 7}
    for ours, theirs in (
        ("energyrate", "energyRate"),
        ("demandrate", "demandRate"),
        ("flatdemand", "flatDemand"),
    ):
        found[f"{theirs}Strux"] = [{f"{theirs}Tiers": each} for each in FULL[f"{ours}structure"]]
    for kind in ("energy", "demand"):
        for days in ("Weekday", "Weekend"):
            found[f"{kind}{days}Sched"] = FULL[f"{kind}{days.lower()}schedule"]
    found |= {"flatDemandMonths": FULL["flatdemandmonths"], "flatDemandUnits": "kW"}
    found |= {"fixedChargeFirstMeter": {"$numberInt": "90"}, "fixedChargeUnits": "$/month"}
    return found | {"minCharge": 200, "minChargeUnits": "$/month"}


OLD = {key: value for key, value in FULL.items() if "charge" not in key}
FORMS = {
    "api": {"items": [FULL]},
    "list": [FULL],
    "version 3": OLD | {"fixedmonthlycharge": 90, "minmonthlycharge": 200, "usenetmetering": False},
    "old and new": FULL | {"fixedmonthlycharge": 90, "minmonthlycharge": 200},
    "yearly": FULL | {"fixedchargefirstmeter": 1080, "fixedchargeunits": "$/Year"},
    "bulk": as_bulk_download(),
    "capitals": rewritten({"items": [FULL]}, key=str.upper),
    "strings": rewritten(FULL, number=str),
    "nulls": changed("energyratestructure.0.1.max", None) | {"dgrules": None, "demandwindow": ""},
    "endless": changed("energyratestructure.0.1.max", 1e38),
    "last unit": changed("energyratestructure.0.1.unit", "kWh/kW"),
    "bom": json.dumps(FULL).encode("utf-8-sig"),
    "utf-16": json.dumps(FULL).encode("utf-16"),
    "zeros": FULL
    | {"demandratchetpercentage": [0] * 12, "lookbackpercent": 0, "lookbackrange": 11}
    | {"coincidentratestructure": [[{"rate": 0, "max": 5}]], "demandreactivepowercharge": "0"}
    | {"fueladjustmentsmonthly": [0] * 12, "energyattrs": [], "dgrules": "Net Billing Hourly"},
}


def test_what_is_read(read):
    tariff, warnings = read(FULL)
    assert (tariff.name, warnings) == ("Made-up Power, General", [])
    assert tariff.energy.periods[2] == [Tier(rate=0.29, up_to=1000), Tier(rate=0.58)]
    assert tariff.flat_demand.periods[0] == [Tier(rate=6.5, up_to=150), Tier(rate=9.5)]
    assert (tariff.sell, tariff.fixed_per_month, tariff.minimum_per_month) == ([0.03] * 3, 90, 200)
    both = read(OLD | {"annualmincharge": 900, "mincharge": 2, "minchargeunits": "$/day"})[0]
    assert (both.minimum_per_year, both.minimum_per_day) == (900, 2)
    assert read({"energyratestructure": [tiers(0.1)]}) == read(FLAT)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tariff_and_no_warning(read, form):
    assert read(FORMS[form]) == read(FULL)


@pytest.mark.parametrize(
    ("place", "value", "said"),
    [
        ("energyratestructure.1.0.rate", "cheap", "energyratestructure[1][0].rate: 'cheap' is not"),
        ("energyratestructure.1.0.rate", True, "[1][0].rate: 'true' is not a number"),
        ("energyratestructure.1.0.rate", float("nan"), "[1][0].rate: 'nan' is not a number"),
        ("energyratestructure.1.0.rate", 10**400, "[1][0].rate: inf is beyond"),
        ("energyratestructure.1.0.rate", None, "[1][0].rate: is missing"),
        ("energyratestructure.1.0.adj", "5%", "[1][0].adj: '5%' is not a number"),
        ("energyratestructure.1.0.max", "1,200", "[1][0].max: '1,200' could be 1200 or 1.2"),
        ("energyratestructure.1.0.max", None, "[1][0].max: is missing"),
        ("energyratestructure.1", tiers(1, 50, 2, 40, 3), "[1][1].max: 40 is not above 50"),
        ("energyratestructure.1", [{"rates": 1}], "[1][0].rates: unknown field. Did you mean"),
        ("energyratestructure.1", [], "energyratestructure[1][0].rate: is missing"),
        ("energyratestructure.1", {"rate": 1}, "energyratestructure[1]: must be a list of tiers"),
        ("energyratestructure.1", [0.1], "energyratestructure[1][0]: must be an object"),
        ("energyratestructure.1", tiers(1) * 51, "50 tiers in one"),
        ("energyratestructure.1.0.unit", "kWh/kW", "[1][0].unit: a tier that ends at so many"),
        ("energyratestructure.1.0.unit", "kWh/kVA daily", "'kWh/kVA daily' is not modelled"),
        ("energyratestructure.1.1.unit", "MWh", "[1][1].unit: 'MWh' is not known"),
        (
            "energyratestructure.1",
            [{"rate": 1, "max": 5, "unit": "kWh daily"}, *tiers(1, 50, 2)],
            "[1][1].unit: differs",
        ),
        ("energyratestructure", None, "energyratestructure: is missing, though energyweekday"),
        ("energyweekendschedule", None, "energyweekendschedule: is missing"),
        ("energyweekdayschedule", table(lambda m, h: 0)[1:], "weekdayschedule: has 11 months"),
        ("energyweekdayschedule.3", [0] * 48, "energyweekdayschedule[3]: has 48 hours"),
        ("demandweekdayschedule.3.7", 3, "demandweekdayschedule[3][7]: '3' is no period"),
        ("demandweekdayschedule.3.7", 0.5, "[3][7]: '0.5' is no period"),
        ("demandweekdayschedule.3.7", None, "[3][7]: '' is no period"),
        ("flatdemandmonths.4", -1, "flatdemandmonths[4]: '-1' is no period"),
        ("flatdemandmonths", None, "flatdemandmonths: is missing"),
        ("flatdemandstructure.0.1.adj", -10, "flatdemandstructure[0][1].rate: with any `adj`"),
        ("demandratestructure.1.0.rate", -2, "negative demand rate"),
        ("flatdemandunit", "hp", "flatdemandunit: demand in 'hp' is not modelled"),
        ("demandRateUnits", "kW daily", "demandRateUnits: demand in 'kW daily'"),
        ("demandratestructure.1.0.unit", "kVA daily", "[1][0].unit: demand in 'kVA daily'"),
        ("fixedchargeunits", "$/week", "fixedchargeunits: '$/week' is not known"),
        ("minchargeunits", "$/kW/month", "minchargeunits: '$/kW/month' is not known"),
        ("mincharge", -5, "mincharge: is negative"),
        ("fueladjustmentsmonthly", [0.1], "fueladjustmentsmonthly: has 1 months"),
        ("demandwindow", 0.25, "demandwindow: 0.25 is not from 1 to 1440"),
        ("anualmincharge", 5, "anualmincharge: unknown field. Did you mean 'annualmincharge'?"),
        ("MinCharge", 7, "MinCharge: is the same field as mincharge"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_refusal_names_the_field(read, place, value, said):
    with pytest.raises(InputError, match=r"tariff\.json: .*" + re.escape(said)):
        read(changed(place, value))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ({"items": [FULL, {"name": "Other"}]}, "holds 2 tariffs: 'General' (abc), 'Other'"),
        ({"items": []}, "holds no tariff"),
        ({"items": [{"label": "abc", "name": "General"}]}, "detail=full"),
        ({"error": {"code": "API_KEY_MISSING"}}, "API_KEY_MISSING"),
        (7, "must be an object"),
        (b"hour,price\n0,0.1", "use `import_price`"),
        (b'{"mincharge": 1}\n{"mincharge": 2}', "line 2, column 1: not valid JSON: Extra data"),
        (b'{"mincharge": 1,}', "Remove the comma"),
        (b"```json\n{}\n```", "Remove comments and lines of backticks"),
        (b"{'mincharge': 1}", "straight double"),
        (json.dumps(FULL).encode()[:500], "cut short"),
        (b'{"mincharge": 1, "mincharge": 2}', "mincharge: is given twice"),
        (b"[" * 100_000, "nested too deeply"),
        (b" ", "empty"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_file_that_is_not_one_tariff(read, content, said):
    with pytest.raises(InputError, match=re.escape(said)):
        read(content)


@pytest.mark.parametrize(
    ("place", "value", "said"),
    [
        ("demandratchetpercentage", [0.8] * 12, "demandratchetpercentage: a demand ratchet"),
        ("lookbackPercent", 0.8, "lookbackPercent: a demand ratchet"),
        ("lookbackmonths", [True] * 12, "lookbackmonths: a demand ratchet"),
        ("coincidentratestructure", [tiers(9)], "coincidentratestructure: a charge on demand"),
        ("coincidentRateStrux", [{"coincidentRateTiers": tiers(9)}], "RateStrux: a charge on"),
        ("demandreactivepowercharge", 0.4, "demandreactivepowercharge: a charge on reactive"),
        ("demandReactPwrCharge", 0.4, "demandReactPwrCharge: a charge on reactive"),
        ("fixedchargeeaaddl", 20, "fixedchargeeaaddl: one meter"),
        ("dgrules", "Net Metering", "dgrules: net metering is not modelled"),
        ("usenetmetering", True, "usenetmetering: net metering is not modelled"),
        ("dgrules", "Buy All Sell All", "dgrules: buy all, sell all is not modelled"),
        ("dgrules", "Net Billing Instantaneous", "dgrules: imports and exports are netted"),
        ("dgrules", "Barter", "dgrules: 'Barter' is not known"),
        ("servicetype", "Delivery", "servicetype: is 'Delivery', so the bill lacks"),
        ("energyattrs", [{"Levy": "$0.01/kWh"}], "'Levy: $0.01/kWh'"),
        ("fixedKeyVals", [{"key": "Meter\x1b\ud800", "val": "$5"}], "'Meter: $5'"),
        ("standbycharge", 3, "standbycharge: is no field of URDB"),
        ("city_tax", "five per cent", "city_tax: is no field of URDB"),
        ("energyratestructure.1.0.levy", 0.01, "[1][0].levy: is no field of a tier"),
        ("flatdemandunit", "kVA", "flatdemandunit: demand in kVA is billed here as kW"),
        ("demandratestructure.0.0", {}, "demandratestructure[0][0].rate: is missing"),
        ("demandratestructure.1.0.sell", 2, "demandratestructure[1][0].sell: is not modelled"),
        ("energyratestructure.1.1.sell", 0.01, "`sell` differs between the tiers of period 1"),
        ("energyratestructure.1.1.max", 5000, "[1][1].max: the last tier ends at 5000"),
        ("energyratestructure.1.0.max", 500, "tiers with different ends"),
        ("fixedchargeunits", None, "fixedchargeunits: is missing"),
        ("fixedmonthlycharge", 70, "fixedmonthlycharge: is not charged"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_what_is_not_modelled_is_warned_of_by_name(read, place, value, said):
    (warning,) = read(changed(place, value))[1]
    assert said in warning


def test_a_tariff_with_no_price_of_energy(read):
    assert "imported energy is free" in read(flat_demand(tiers(9)))[1][0]
