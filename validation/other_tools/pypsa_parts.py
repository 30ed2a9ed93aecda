"""Each kind of PyPSA component, as the site's buses see it."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from validation.other_tools.pypsa_files import Item
from validation.other_tools.result import IDLE_BELOW_KW, Component, Storage, step_starts

KW_PER_MW = 1000.0
_MOST_PORTS = 10


def generator(item: Item) -> Component:
    sign = item.number("sign", 1)
    size_kw = KW_PER_MW * abs(sign) * item.size("p_nom")
    output_kw = KW_PER_MW * sign * item.series("p")
    return Component(
        item.name, output_kw, (size_kw,), _available_kw(item, size_kw), _running(item, output_kw)
    )


def storage_unit(item: Item) -> Component:
    size_kw = KW_PER_MW * item.size("p_nom")
    output_kw = KW_PER_MW * item.number("sign", 1) * item.series("p")
    end_kwh = KW_PER_MW * item.series("state_of_charge")
    initial_kwh = KW_PER_MW * item.number("state_of_charge_initial", 0)
    start_kwh = step_starts(
        end_kwh, end_kwh[-1] if item.flag("cyclic_state_of_charge") else initial_kwh
    )
    charging_kw = -size_kw * float(item.series("p_min_pu", -1).min())
    storage = Storage(size_kw * item.number("max_hours", 1), start_kwh, end_kwh, charging_kw)
    return Component(item.name, output_kw, (size_kw,), _available_kw(item, size_kw), None, storage)


def store(item: Item, links: list[Item], site: set[str]) -> Component:
    """A store with the links that charge and discharge it, or on the site's own bus with none."""
    end_kwh = KW_PER_MW * item.series("e")
    initial_kwh = end_kwh[-1] if item.flag("e_cyclic") else KW_PER_MW * item.number("e_initial", 0)
    size_kwh, start_kwh = KW_PER_MW * item.size("e_nom"), step_starts(end_kwh, initial_kwh)
    if not links:
        output_kw = KW_PER_MW * item.number("sign", 1) * item.series("p")
        return Component(item.name, output_kw, storage=Storage(size_kwh, start_kwh, end_kwh))
    zeros = np.zeros(len(end_kwh))
    rated_kw, given_kw, charging_kw, available_kw = 0.0, 0.0, 0.0, zeros
    for each in links:
        size_kw, eta = KW_PER_MW * each.size("p_nom"), _efficiency(each, site)
        forward_kw = size_kw * each.series("p_max_pu", 1)
        backward_kw = size_kw * (-each.series("p_min_pu")).clip(min=0)
        if each.text("bus0") in site:
            out_kw, in_kw, share = backward_kw, forward_kw, 1.0
        else:
            out_kw, in_kw, share = forward_kw * eta, backward_kw, float(eta.max())
        charging_kw, available_kw = charging_kw + float(in_kw.max()), available_kw + out_kw
        if out_kw.any():
            rated_kw, given_kw = rated_kw + size_kw, given_kw + size_kw * share
    return Component(
        item.name,
        sum((injection_kw(each, site) for each in links), zeros),
        (given_kw, rated_kw),
        available_kw,
        storage=Storage(size_kwh, start_kwh, end_kwh, charging_kw),
        aliases=tuple(each.name for each in links),
    )


def link(item: Item, site: set[str]) -> Component:
    """A link's p_nom is what it takes in, which for a genset is the fuel."""
    output_kw, size_kw = injection_kw(item, site), KW_PER_MW * item.size("p_nom")
    if item.text("bus0") in site:
        return Component(item.name, output_kw, (size_kw,))
    size_kw *= float(_efficiency(item, site).max())
    return Component(
        item.name, output_kw, (size_kw,), _available_kw(item, size_kw), _running(item, output_kw)
    )


def ports(branch: Item) -> dict[int, str]:
    return {n: bus for n in range(_MOST_PORTS) if (bus := branch.text(f"bus{n}"))}


def injection_kw(branch: Item, site: set[str]) -> Floats:
    """PyPSA counts the power that a branch takes from each bus as positive."""
    taken_mw = [branch.series(f"p{n}") for n, bus in ports(branch).items() if bus in site]
    return -KW_PER_MW * np.sum(taken_mw, axis=0)


def _efficiency(item: Item, site: set[str]) -> Floats:
    port = next((n for n, bus in ports(item).items() if n and bus in site), 1)
    return item.series("efficiency" if port == 1 else f"efficiency{port}", 1)


def _available_kw(item: Item, size_kw: float) -> Floats | None:
    """None where PyPSA sets no limit, so that the case's availability holds."""
    share = item.series("p_max_pu", 1)
    return size_kw * share if (share < 1).any() and np.isfinite(size_kw) else None


def _running(item: Item, output_kw: Floats) -> Floats | None:
    """Only a committable component has a status, and one that is always on is not saved."""
    if not item.flag("committable"):
        return None
    status = item.series("status", 1)
    # A linearised commitment gives fractions, of which only those that give power are on.
    status = np.where(output_kw > IDLE_BELOW_KW, np.ceil(status - 1e-6), np.floor(status + 1e-6))
    module, size = item.number("p_nom_mod", 0), item.size("p_nom")
    modular = module > 0 and size > 0 and item.flag("p_nom_extendable")
    return (status * module / size if modular else status).clip(0, 1)
