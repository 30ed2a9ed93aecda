"""The terms on a study's page, in plain words."""

from __future__ import annotations

from typing import Any

from validation.report.common.rendering import Section

_EVENT = {
    "Islanding": "The sudden loss of the grid. The site's own units must at once take over whatever"
    " was being imported or exported, which is called the exchange.",
    "Nadir, RoCoF, qss": "The three metrics of frequency after an islanding: its greatest deviation"
    " from nominal, its rate of change, and the deviation at which it settles. Each has a limit.",
}
_MODELS = {
    "taylor": "The analytical formula replaced by its tangent at a nearby fleet, so that a linear"
    " planner can use it.",
    "analytical": "A formula for the three metrics, also called the closed form. It is that of the"
    " paper that Islandproof builds on (arXiv:2304.06674).",
    "simulated": "A simulation of every unit, each able to give any power.",
    "limited": "A simulation of every unit, each held within its range of power.",
    "phasor": "A simulation of every unit on the network, with its lines, losses and voltages.",
}
_ERRORS = {
    "Reference": "The more detailed model of a pair, taken as the truth. A pair is written as model"
    " / reference, or as model against reference.",
    "Relative error": "The model's value less the reference's, as a share of the reference's.",
    "Optimistic": "A negative error. The model shows a smaller disturbance than the reference does,"
    " which is the unsafe side.",
    "Secure, false secure": "A sample is secure in a model if it keeps every limit there. It is a"
    " false secure if the simpler model passes it and the reference fails it, and a false"
    " insecure the other way round.",
    "Percentile": "The 99th percentile is the value that 99 % of samples stay under. The median is"
    " the 50th.",
    "Inertia, damping, droop": "Inertia slows a change of frequency. Damping is power that opposes"
    " the deviation at once. Droop is the deviation at which a unit's control calls for its full"
    " power, so a smaller droop is a stronger response.",
    "Machine, converter": "A synchronous machine is a spinning generator. A converter is the"
    " electronics of a battery or PV: under droop control it follows the frequency, and as a"
    " virtual synchronous machine (vsm) it imitates inertia. A lag is the time that a response"
    " takes.",
    "Replay": "Adding --replay N to the study's command prints sample N in full.",
}
_STEPS = {
    "Perturbation, unit": "How far a sample is from the fleet at which taylor takes its tangent. In"
    " a perturbation its inertia, damping and droop differ a little; in a unit step it has one unit"
    " more or less. The spread is the greatest share by which a perturbation moves each of them."
}
_LIMITS = {
    "Deadband, overload, relay": "A unit ignores a deviation inside its deadband. An overload is"
    " power above its rating, allowed for a short time. A relay disconnects a unit or a load if the"
    " frequency or voltage stays past its setting."
}
_NETWORK = {
    "Bus, feeder": "A bus is a point of the network, and the feeder is the lines that join the"
    " buses.",
    "Reactive power, p.u.": "Reactive power, in kvar, holds up the voltage and does no work. A"
    " voltage in per unit (p.u.) is a share of the nominal voltage.",
    "Lost island": "The frequency or the voltage collapses or never settles, so there are no"
    " metrics.",
}
_DETAILED = {
    "detailed": "The phasor model with each sample's own motors, current limits and event. The"
    " models no_motors, no_sag and no_current_limit each leave one of these out.",
    "Sag": "A fault on the utility's side lowers the voltage until the tie opens.",
    "Stall, dropout": "A motor stalls if it stays well below its speed. It drops out if its voltage"
    " is so low that its contactor opens.",
    "Roll-off": "A machine's regulator lowers the voltage as the engine slows, to help it recover.",
}
_GENSETS = {
    "Genset, governor": "A genset is a diesel engine with its generator. Its governor sets the"
    " fuel, which acts after a dead time. An isochronous governor has no droop: it returns to"
    " nominal.",
    "Unstable": "An oscillation grows instead of dying away. Such a fleet counts as insecure.",
}
_TOLERANCE = {
    "Tolerance": "How far the real value of a parameter may be from the planned one, either way.",
    "Parameter": "A number of the case, named by its key. The parameter load is all loads"
    " together, and availability is the power that the sun or wind makes available.",
    "Event": "Something that the site must ride through in every hour: an islanding, or what else"
    " its case lists, such as a sag, the loss of a unit or the start of a motor.",
    "Sample": "One hour of the plan, with each uncertain parameter drawn within its tolerance.",
    "Secure, fails": "A sample is secure if it keeps every limit in every event, and otherwise"
    " it fails.",
    "Nearest limit": "The limit of which a sample uses the greatest share. Above 100 % it fails.",
    "95 % interval": "The range that holds the true chance with 95 % confidence. More samples make"
    " it narrower.",
}
#: What each range of `--range` draws.
RANGE_MEANINGS = {
    "units": "The number of units in a fleet",
    "capacity_kw": "A unit's size, kW",
    "droop": "A unit's droop, as a share of the nominal frequency",
    "gain": "A factor on the response of a unit's droop",
    "machine_inertia_s": "A machine's inertia M, s",
    "machine_damping": "A machine's damping, per unit",
    "turbine_s": "The lag of a machine's turbine, s",
    "turbine_fraction": "The share of a turbine's response that comes at once",
    "genset_inertia_s": "A genset's inertia M, s",
    "governor_gain": "How strongly a genset's governor acts",
    "dead_time_s": "The delay before a genset's fuel acts, s",
    "vsm_inertia_s": "The inertia that a converter imitates, s",
    "vsm_damping": "That converter's damping, per unit",
    "converter_lag_s": "A converter's lag, s",
    "exchange": "The power lost, as a multiple of what the analytical model calls secure",
    "loading": "A unit's output before the event, as a share of its range",
    "parameter_scale": "A factor on each parameter of the case's units",
    "load": "The total load, as a share of the loads' peaks",
    "reactive": "The share of the loads' reactive power that the units supply",
    "motor_share": "The share of a load that is an induction motor",
    "compressors": "The chance that a motor drives a compressor, and not a fan",
    "impedance_share": "The share of the rest of a load that is a constant impedance",
    "current_limit_pu": "A converter's current limit, p.u.",
    "roll_off_slope": "A machine's fall in voltage for each share of speed lost",
    "roll_off_hz": "The fall in frequency from which a machine's voltage rolls off, Hz",
    "short_circuit_ratio": "The grid's short-circuit kVA, as a multiple of the loads' peak kW",
    "sags": "The chance that the event is a sag, and not one in the island",
    "sag_pu": "The grid's voltage in a sag, p.u.",
    "jump_deg": "The jump of the grid's angle in a sag, degrees",
    "open_delay_s": "The time from the sag until the tie opens, s",
    "load_step": "A step of load, as a multiple of the sample's exchange",
    "motor_start": "The kW of a motor that is started, as a multiple of the sample's exchange",
    "start_voltage_pu": "The share of the voltage at which it is started",
    "cloud_share": "The share of the sun that a cloud takes",
    "cloud_s": "The time in which it does so, s",
}
_TITLE = "What this page means"


def study_terms(summary: dict[str, Any]) -> Section:
    models = summary["models"]
    text = (
        "A planner needs a simple model of frequency, and a simple model can pass an hour that"
        " would fail. This study measures how often and by how much, by putting the same random"
        " samples through each model. The models are listed from the simplest to the most detailed."
    )
    sample = "One random fleet, or set of units, and the exchange that it loses."
    terms = _EVENT | {"Sample": sample} | {name: _MODELS[name] for name in models} | _ERRORS
    for model, more in {"taylor": _STEPS, "limited": _LIMITS, "phasor": _NETWORK}.items():
        terms |= more if model in models else {}
    terms |= _DETAILED if "detailed" in summary else {}
    terms |= _GENSETS if summary.get("equipment") else {}
    return Section(_TITLE, [text], facts=terms)


def tolerance_terms(summary: dict[str, Any]) -> Section:
    text = (
        "A plan is verified with the numbers in its case, and the real ones will differ. This study"
        " finds the chance that an hour then fails, and which number is most worth measuring."
    )
    model = summary["verdict_model"]
    judge = {model: f"{_MODELS[model]} It gives the verdict."}
    return Section(_TITLE, [text], facts=_EVENT | _TOLERANCE | judge)
