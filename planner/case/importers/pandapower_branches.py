"""The lines, transformers, impedances and resistive switches of a pandapower network."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from planner.case.importers.own_names import as_text
from planner.case.importers.pandapower_rows import LEFT_OUT, finite, live_rows, stated
from planner.errors import listing

_PLACEHOLDER_KA = 10.0
#: pandapower's power flow gives a switch twice as much resistance as reactance.
_SWITCH_ANGLE = (2 + 1j) / abs(2 + 1j)


@dataclass
class Branch:
    """An ideal ratio at the first end, and then an impedance."""

    ends: tuple[str, str]
    #: Per unit on a base of 1 kVA, which is the same at every voltage level.
    impedance_per_kva: complex
    #: A line's is its rated current, as kVA at nominal voltage until the case is written.
    rating_kva: float
    placeholder: bool = False
    #: Empty if the network gives none.
    own_name: str = ""
    kind: str = "line"
    ratio: float = 1.0

    @property
    def name(self) -> str:
        return self.own_name or "-".join(self.ends)

    def starting_at(self, bus: str) -> Branch:
        if bus == self.ends[0]:
            return self
        impedance = self.impedance_per_kva / self.ratio**2
        return replace(
            self, ends=self.ends[::-1], impedance_per_kva=impedance, ratio=1 / self.ratio
        )


def read_branches(
    net: Any, names: dict[int, str], opened: list[str], remarks: list[str]
) -> Iterator[Branch]:
    """Those between the buses that have `names`, but for the `opened` ones."""

    def connected(table: str, *keys: str) -> Iterator[tuple[Any, tuple[str, str]]]:
        for row in live_rows(net, table):
            one, other = (names.get(getattr(row, key)) for key in keys)
            if one and other and f"{table} {row.Index}" not in opened:
                yield row, (one, other)

    def by_current(ohms: complex, rated_ka: float | None, bus: int) -> tuple[complex, float, bool]:
        kv = float(net.bus.vn_kv[bus])
        rating_kva = 1000 * math.sqrt(3) * kv * (rated_ka or _PLACEHOLDER_KA)
        return ohms / (1000 * kv**2), rating_kva, not rated_ka

    for row, ends in (lines := list(connected("line", "from_bus", "to_bus"))):
        r, x = (finite("line", row, f"{part}_ohm_per_km", 0) for part in "rx")
        km, share = finite("line", row, "length_km", 0), _allowed_share("line", row)
        ka = stated(row, "max_i_ka") or 0
        ohms, rated_ka = complex(r, x) * km / row.parallel, ka * share * (0 < ka < _PLACEHOLDER_KA)
        yield Branch(ends, *by_current(ohms, rated_ka, row.from_bus), as_text(row.name))
    if charged := sum(row.c_nf_per_km > 0 for row, _ in lines):
        remarks.append(f"The capacitance of {charged} lines {LEFT_OUT}")

    for row, ends in (trafos := list(connected("trafo", "hv_bus", "lv_bus"))):
        yield _transformer(net, row, ends, remarks)
    for what, keys in (
        ("magnetising branch", ("pfe_kw", "i0_percent")),
        ("phase shift", ("shift_degree", "tap_step_degree")),
    ):
        if rows := [row.Index for row, _ in trafos if any(stated(row, key) for key in keys)]:
            remarks.append(f"The {what} of trafo {listing(rows, 50)} {LEFT_OUT}")

    for row, ends in connected("impedance", "from_bus", "to_bus"):
        ways = [
            complex(*(finite("impedance", row, f"{part}{way}_pu", 0) for part in "rx"))
            for way in ("ft", "tf")
        ]
        # `sn_mva` is only the base of the per-unit values, so it is no more than a placeholder.
        kva = 1000 * finite("impedance", row, "sn_mva", 1e-6)
        branch = Branch(ends, max(ways, key=abs) / kva, kva, True, as_text(row.name))
        shunt = any(stated(row, f"{part}_pu") for part in ("gf", "bf", "gt", "bt"))
        remarks.append(
            f"impedance {row.Index} became branch {branch.name}"
            f"{', with the greater of its two directions' * (ways[0] != ways[1])}"
            f"{', without its shunt admittance' * shunt}."
        )
        yield branch

    for row, ends in connected("switch", "bus", "element"):
        if row.et == "b" and row.closed and (size := stated(row, "z_ohm") or 0) > 0:
            rated = by_current(size * _SWITCH_ANGLE, stated(row, "in_ka"), row.bus)
            yield Branch(ends, *rated, as_text(row.name))


def _allowed_share(table: str, row: Any) -> float:
    """Of one circuit's rated current."""
    percent = min(stated(row, "max_loading_percent") or 100, 100)
    return finite(table, row, "df", 1e-6) * finite(table, row, "parallel", 1) * percent / 100


def _transformer(net: Any, row: Any, ends: tuple[str, str], remarks: list[str]) -> Branch:
    """With its taps where they stand. A winding's voltage may differ from its bus's."""
    winding_pu = {
        side: finite("trafo", row, f"vn_{side}_kv", 1e-6) / float(net.bus.vn_kv[bus])
        for side, bus in (("hv", row.hv_bus), ("lv", row.lv_bus))
    }
    test = row
    if str(getattr(row, "tap_dependency_table", None)) == "True":
        [test] = (
            each
            for each in live_rows(net, "trafo_characteristic_table")
            if (each.id_characteristic, each.step) == (row.id_characteristic_table, row.tap_pos)
        )
    for tap in ("tap", "tap2"):
        side, kind = (as_text(getattr(row, f"{tap}_{x}", None)) for x in ("side", "changer_type"))
        position, neutral = stated(row, f"{tap}_pos"), stated(row, f"{tap}_neutral")
        if side not in winding_pu or position is None:
            continue
        steps = 0 if neutral is None else position - neutral
        if tap == "tap" and test is not row:
            winding_pu[side] *= finite("trafo_characteristic_table", test, "voltage_ratio", 1e-6)
        elif kind in ("Ratio", "Symmetrical"):
            percent, angle = (stated(row, f"{tap}_step_{x}") or 0 for x in ("percent", "degree"))
            winding_pu[side] *= abs(1 + cmath.rect(steps * percent / 100, math.radians(angle)))
        elif steps and kind != "Ideal":
            remarks.append(
                f"trafo {row.Index} has no {tap}_changer_type, so its {tap}_pos has no effect, as"
                " in pandapower."
            )
    vk, vkr = finite("trafo", test, "vk_percent", 1e-9), finite("trafo", test, "vkr_percent", 0)
    kva, share = 1000 * finite("trafo", row, "sn_mva", 1e-6), _allowed_share("trafo", row)
    # pandapower states the impedance on the low-voltage winding, with its tap.
    own_pu = complex(vkr, math.sqrt(max(vk**2 - vkr**2, 0))) / 100 * winding_pu["lv"] ** 2
    rated = own_pu / kva / row.parallel, kva * share, False
    return Branch(
        ends, *rated, as_text(row.name), "transformer", winding_pu["lv"] / winding_pu["hv"]
    )


def merge_parallel(branches: list[Branch], remarks: list[str]) -> list[Branch]:
    groups: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in branches:
        group = groups[frozenset(branch.ends)]
        group.append(branch.starting_at(group[0].ends[0]) if group else branch)
    return [_as_one(group, remarks) if group[1:] else group[0] for group in groups.values()]


def _as_one(group: list[Branch], remarks: list[str]) -> Branch:
    admittances = [1 / (each.impedance_per_kva or 1e-15) for each in group]
    shares = [(each, y / sum(admittances)) for each, y in zip(group, admittances, strict=True)]
    merged = Branch(
        group[0].ends,
        1 / sum(admittances),
        # They share the flow by impedance, so the first to fill up sets the rating.
        min(each.rating_kva / abs(share) for each, share in shares),
        any(each.placeholder for each in group),
        " + ".join(dict.fromkeys(each.own_name for each in group if each.own_name)),
        "line" if all(each.kind == "line" for each in group) else "transformer",
        abs(sum(each.ratio * share for each, share in shares)),
    )
    remarks.append(f"{len(group)} parallel branches became {merged.kind} {merged.name}.")
    if any(not math.isclose(each.ratio, merged.ratio) for each in group):
        remarks[-1] += f" Their ratios differ, and the current that circulates {LEFT_OUT}"
    return merged
