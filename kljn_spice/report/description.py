"""A design in words, and the command that reproduces a sweep."""

from collections.abc import Sequence
from typing import Any

from kljn_spice.link.design.board import given_switch, missing_switch_values
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.notation import setting
from kljn_spice.link.design.parameters import GAIN_ERRORS, MODEL_VALUE, PARAMETERS, PARTIES, SLOTS
from kljn_spice.link.design.presets import Switch, Wire
from kljn_spice.link.design.settings import AC, AUTO, SETTINGS
from kljn_spice.link.design.slots import models_of, party_slots
from kljn_spice.link.models.part_values import CableValues, Parts, PartyValues, SwitchValues
from kljn_spice.link.results.result import Result
from kljn_spice.spice.model import Model
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values import units
from kljn_spice.values.parameter import Parameter
from kljn_spice.values.shell import command_line
from kljn_spice.values.units import Unit, format_quantity

# What each kind of model is called: for both parties, and for one.
_ENDS = {
    "party": ("parties", "party"),
    "terminal": ("terminals", "terminal"),
    "generator": ("generators through", "generators through"),
}


def describe_loop(design: Design) -> str:
    bank, bobs = (", ".join(format_quantity(r, units.OHM) for r in own) for own in design.banks)
    if bobs != bank:
        bank = f"Alice {bank}, Bob {bobs}"
    noise = setting("temperature", design.temperature)
    if design.generator_rms:
        noise = f"{setting('generator_rms', design.generator_rms)} rms behind R_L"
    if not design.is_equilibrium:
        alice, bob = (
            ", ".join(format_quantity(v, units.VOLT) for v in own)
            for own in design.board.nominal_rms
        )
        noise = (
            f"generators{' by VMG' if design.vmg else ''} with rms {alice} at Alice, {bob} at Bob"
        )
    timing = f"N = {design.samples}, guard {design.guard}"
    timing += f", ramp {design.ramp}" if design.ramp else ""
    if design.ramp and design.ramp_shape != "sine":
        timing += f" ({design.ramp_shape})"
    if design.spectral_edge:
        timing += f", rolloff {design.rolloff:.0%}"
    snr = "" if design.snr is None else f"; SNR {design.snr:g} dB"
    return f"{bank}; {noise}; {setting('bandwidth', design.bandwidth)}; {timing}{snr}"


def describe_instruments(design: Design) -> str:
    """The parties' instruments in words, or nothing for ideal ones."""
    values = _listed(
        (design.probe_resistance or 0, units.OHM, "probes"),
        (design.probe_capacitance or 0, units.FARAD, "probes"),
        (design.shunt or 0, units.OHM, "shunts"),
        (design.voltage_noise or 0, units.VOLTAGE_NOISE, ""),
        (design.current_noise or 0, units.CURRENT_NOISE, ""),
    )
    converters = f"{design.adc_bits}-bit ADCs" if design.adc_bits else ""
    gains = [
        f"{party.capitalize()}'s gain error {setting(name, errors)}"
        for party, name in zip(PARTIES, GAIN_ERRORS, strict=True)
        if any(errors := getattr(design, name))
    ]
    return ", ".join(filter(None, [values, *gains, converters]))


def describe_boards(design: Design) -> str:
    """The design's clock skew, DACs, DC offset and mains hum in words, or "" if it has none."""
    texts = []
    if design.clock_skew:
        late = format_quantity(abs(design.clock_skew), units.SECOND)
        texts.append(f"{'Bob' if design.clock_skew > 0 else 'Alice'} {late} late")
    if dac := design.board.dac:
        rate = format_quantity(dac.rate / design.sample_time, units.HERTZ)
        corner = format_quantity(dac.corner * design.bandwidth, units.HERTZ)
        bits = f"{dac.bits}-bit " if dac.bits else ""
        low_pass = f"a filter of order {dac.order} at {corner}" if dac.order else "no filter"
        texts.append(f"{bits}DACs at {rate} with {low_pass}")
    if design.dc_offset:
        texts.append(f"{setting('dc_offset', design.dc_offset)} of DC")
    if design.hum:
        hertz = setting("hum_frequency", design.hum_frequency)
        texts.append(f"{setting('hum', design.hum)} of hum at {hertz}")
    return "; ".join(texts)


def describe_cable(design: Design, parts: Parts | None = None) -> str:
    cable = parts.cable if parts else CableValues(**vars(design.board.wire))
    totals = _listed(
        (cable.resistance, units.OHM, ""),
        (cable.inductance, units.HENRY, ""),
        (cable.capacitance, units.FARAD, ""),
        (cable.conductance and 1 / cable.conductance, units.OHM, "to ground"),
        (cable.shunt_inductance, units.HENRY, "to ground"),
        (cable.offset, units.VOLT, "offset"),
    )
    if design.cable_model:
        name = f"subcircuit {setting('cable_model', design.cable_model)}"
        if parts is None:
            return name
        return f"{name}{_read_as(parts, 'cable')} (measured: {totals or 'an ideal wire'})"
    if not _is_preset(design):
        return f"wire of {totals}" if totals else "ideal wire"
    return f"{name_cable(design)} ({totals})"


def name_cable(design: Design) -> str:
    """The cable in a few words."""
    if _is_preset(design):
        return f"{setting('length', design.length)} of {design.cable}"
    return "your cable" if design.cable_model or design.board.wire != Wire() else "an ideal wire"


def _is_preset(design: Design) -> bool:
    is_changed = any(getattr(design, f"wire_{name}") is not None for name in vars(Wire()))
    return not is_changed and design.board.wire != Wire()


def describe_switch(design: Design, parts: Parts | None = None) -> str:
    is_missing = "break_time" in missing_switch_values(design)
    gap = (None if is_missing else design.board.switch.break_time, units.SECOND, "break")
    if design.party_model:
        return ""
    if design.switch_model:
        name = f"switch subcircuit {setting('switch_model', design.switch_model)}"
        if parts is None:
            return name
        extras = (
            (parts.switch.inductance, units.HENRY, "in series"),
            (parts.switch.feedthrough_capacitance, units.FARAD, "across"),
            (parts.switch.leakage, units.AMPERE, "leakage at 1 V"),
            (parts.switch.offset, units.VOLT, "offset"),
        )
        name += _read_as(parts, "switch")
        return f"{name} (measured: {_listed(*_switch_values(parts.switch), *extras, gap)})"
    if design.board.switch == Switch():
        return "ideal switches"
    values = _listed(*_switch_values(given_switch(design)), gap)
    return f"{design.switch.replace('ideal', '')} switches ({values})".strip()


def describe_ends(design: Design, parts: Parts | None = None) -> str:
    """The user's SPICE models of the parties, terminals and generators, in words.

    It adds their values as measured in `parts`, and the model parameters that the design sets.
    """
    texts, models = [], models_of(design)
    for kind, (plural, singular) in _ENDS.items():
        slots = party_slots(design, kind)
        drives = {tuple(drive.rms for drive in own.drives) for own in design.board.parties}
        is_shared = len(slots) > len({*slots.values()}) and (kind != "party" or len(drives) == 1)
        for party, slot in slots.items():
            text = plural if is_shared else f"{party.capitalize()}'s {singular}"
            text += f" {setting(SLOTS[kind], models[slot])}"
            if parts and (values := _measured(parts, kind, party)):
                text += f"{_read_as(parts, slot)} (measured: {values})"
            texts.append(text)
    if parts and parts.bob_switch:
        texts.append(f"Bob's switches (measured: {_listed(*_switch_values(parts.bob_switch))})")
    texts += [f"{n} = {setting(MODEL_VALUE + n, v)}" for n, v in design.model_values.items()]
    texts += [
        f"designed for {n} = {setting(MODEL_VALUE + n, v)}"
        for n, v in design.nominal_values.items()
    ]
    return "; ".join(dict.fromkeys(texts))


def _measured(parts: Parts, kind: str, party: str) -> str:
    if kind == "party" and party in parts.parties:
        return _party_values(parts.parties[party])
    if kind == "terminal" and (pi := parts.terminals.get(party)):
        values = _listed(
            (pi.resistance, units.OHM, ""),
            (pi.inductance, units.HENRY, ""),
            (pi.bank_capacitance, units.FARAD, "at the bank"),
            (pi.line_capacitance, units.FARAD, "at the line"),
            (pi.offset, units.VOLT, "offset"),
        )
        return values or "a plain wire"
    if kind == "generator" and (own := (party == "bob" and parts.bob_generator) or parts.generator):
        gains = f"gain {own.gain:.3g}, and {own.gain_at_bandwidth:.3g} at the bandwidth"
        ohms, offset = (
            format_quantity(own.resistance, units.OHM, 3),
            _listed((own.offset, units.VOLT, "offset")),
        )
        return "; ".join(filter(None, [gains, ohms, offset]))
    return ""


def _party_values(party: PartyValues) -> str:
    def by_state(values: Sequence[float] | None, unit: Unit, digits: int = 3) -> str:
        if values is None:
            return "not known"
        low, high = (format_quantity(value, unit, digits) for value in values)
        return low if low == high else f"{low} in L and {high} in H"

    texts = [by_state(party.resistances, units.OHM, 5)]
    texts += [
        f"{net} driven at {by_state(rms, units.VOLT, 4)} rms" for net, rms in party.drives.items()
    ]
    texts += [
        f"capacitance {by_state(party.capacitances, units.FARAD)}",
        f"charge at a change {by_state(party.charges, units.COULOMB)}",
        f"offset {by_state(party.offsets, units.VOLT)}",
        f"own noise {by_state(party.noise, units.VOLTAGE_NOISE)}",
    ]
    per = {"voltage": "V/V", "current": "V/A"}
    return "; ".join(
        [*texts, *(f"{net} reads {g:.4g} {per[net]}" for net, g in party.outputs.items())]
    )


def describe_built_in_switch(parts: Parts | None) -> str:
    """A hint to use the faster built-in switch if it matches the user's model, or else ""."""
    if parts is None or parts.built_in_switch is None:
        return ""
    flags = [f"{PARAMETERS[name].flag}={value:g}" for name, value in parts.built_in_switch.items()]
    return (
        "The built-in switch is faster than your model, and here gives the same levels within "
        f"0.5%. In place of --switch-model, use: {' '.join(flags) or '--switch=ideal'}"
    )


def _read_as(parts: Parts, part: str) -> str:
    return f", read as {parts.dialects[part]}" if part in parts.dialects else ""


def _switch_values(switch: SwitchValues) -> list[tuple[float | None, Unit, str]]:
    return [
        (switch.resistance, units.OHM, "on"),
        (switch.source_capacitance, units.FARAD, "off at the source"),
        (switch.drain_capacitance, units.FARAD, "off at the drain"),
        (switch.on_capacitance, units.FARAD, "closed"),
        (switch.charge, units.COULOMB, "injected"),
    ]


def _listed(*values: tuple[float | None, Unit, str]) -> str:
    """Join (value, unit, label) triples as text, omitting zeros and giving None as "not known"."""
    return ", ".join(
        f"{unit.quantity} {what} not known".replace("time break", "break time")
        if value is None
        else f"{format_quantity(value, unit, 3)} {what}".strip()
        for value, unit, what in values
        if value != 0
    )


def describe_engine(result: Result) -> str:
    engine = result.engine
    text = f"ngspice {engine['ngspice_version']} transient analysis"
    if engine["name"] == "capture":
        text = f"a capture, beside ngspice {engine['ngspice_version']}'s AC analysis of the design"
    if engine["name"] == AC:
        text = f"the prediction alone, from ngspice {engine['ngspice_version']}'s AC analysis"
    if engine["name"] == "linear":
        text = "linear engine: the small-signal steady state, with no switching transients"
    if engine["name"] == "linear" and result.design.ramp:
        text = "linear engine: the small-signal circuit with its ramps, but no switching transients"
    if engine["rare"]:
        text += "; importance sampling, which takes periods as independent after the guard"
    return text


def describe_stop(result: Result) -> str:
    if result.stopped == "max_errors":
        return f"stopped at --max-errors {result.settings['max_errors']}"
    return "stopped at --bits" if result.bits else "only predicted"


def reproduction(sweep: Sweep) -> str:
    """The command line that reproduces a sweep, with every parameter that is not at its default."""
    attacks = any(result.attacks for result in sweep.completed)
    words = ["kljn-spice", "sweep" if sweep.vary else "attack" if attacks else "run"]
    implied = Design(resistors=sweep.design.resistors)
    for name, parameter in PARAMETERS.items():
        value = getattr(sweep.design, name)
        usual = () if name == "resistors" else getattr(implied, name)
        is_derived = sweep.design.derived_from(name)
        if name not in sweep.vary and value != usual and not is_derived:
            words += as_option(parameter, value)
    for name, values in sweep.vary.items():
        typed = [_typed(value) for value in values]
        has_lists = any("," in text for text in typed)
        listed = ";".join([*typed, ""]) if has_lists else ",".join(typed)
        words += ["--vary", f"{name}={listed}"]
    for name, value in sweep.settings.items():
        if name == "functions":
            words += [word for role, own, _ in value for word in (f"--{role}", f"FILE.py:{own}")]
        elif value and value != SETTINGS[name].default:
            # Only `run` has an option for the automatic value, and there it is the default.
            words += [] if value == AUTO else as_option(SETTINGS[name], value)
    if words[1] == "run" and sweep.settings.get("rare") is False:
        words.append("--no-rare")
    words += ["--target-ber", _typed(sweep.target_ber)] if sweep.target_ber else []
    if sweep.min_key_rate is not None:
        words += ["--min-key-rate", _typed(sweep.min_key_rate)]
    return command_line([*words, "--store", "results.sqlite"])


def as_option(parameter: Parameter, value: Any) -> list[str]:
    return [parameter.flag] if value is True else [parameter.flag, _typed(value)]


def _typed(value: Any) -> str:
    """A value as it is typed on the command line, unrounded so that stored results still match."""
    if isinstance(value, tuple | list):
        return ",".join(map(_typed, value))
    if isinstance(value, Model):
        return f"{value.file}:{value.subcircuit}"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
