"""Exports the built-in party circuit as a SPICE subcircuit that a designer can edit."""

from pathlib import Path

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, PARTIES, PARTY_PARTS
from kljn_spice.link.design.slots import kind_of, models_of
from kljn_spice.link.netlist.cards import on_and_off
from kljn_spice.report.description import as_option

PARTY_FILE = "party.lib"
_ERRORS = [f"{party}_{kind}_error" for party in PARTIES for kind in ("resistor", "temperature")]
# Parameters that the explicit rms voltages of each party's generators replace.
_GENERATORS = ("temperature", "generator_rms", "vmg", "temperature_offset")
_MEANINGS = {
    "rlow": "the low resistor",
    "rhigh": "the high resistor",
    "ron": "a closed switch",
    "csource": "capacitance on the resistor's side of each switch",
    "cline": "capacitance of both switches on the line's side",
    "charge": "put on the line at each change",
    "vcontrol": "the controls' high level",
    "rshunt": "the current shunt",
    "rprobe": "the voltage probe's resistance",
    "cprobe": "the voltage probe's capacitance",
}


def has_exportable_party(design: Design) -> bool:
    """Whether both parties use the built-in circuit, with the same models and two resistors."""
    slots = models_of(design)
    is_alike = all(slot == kind_of(slot) for slot in slots)
    return is_alike and "party" not in slots and len(design.bank) == 2


def _values(design: Design, side: int) -> dict[str, float]:
    switch, (low, high) = design.board.switch, design.board.banks[side]
    values = {
        "rlow": low.resistance,
        "rhigh": high.resistance,
        "ron": None if design.switch_model else on_and_off(design)[0],
        "csource": switch.source_capacitance,
        "cline": switch.terminal_capacitance(2),
        "charge": switch.charge,
        "vcontrol": None if design.switch_model else design.control_voltage,
        "rshunt": design.shunt,
        "rprobe": design.probe_resistance,
        "cprobe": design.probe_capacitance,
    }
    return {name: float(f"{value:.9g}") for name, value in values.items() if value}


def party_text(design: Design) -> str:
    values = _values(design, 0)
    has_probes = bool(design.shunt or design.terminal_model)
    node = "bank" if has_probes else "line"
    pins = "line noise_l noise_h l_on h_on" + (" voltage current" if has_probes else "")
    lines = [
        "* One KLJN party, for --party-model. Edit it, or set a value with --model-param.",
        f".subckt party {pins} ground",
        *(f".param {name}={value!r} ; {_MEANINGS[name]}" for name, value in values.items()),
    ]
    for state, resistor in (("l", "rlow"), ("h", "rhigh")):
        lines += _branch(design, state, resistor, node, values)
    if "ron" in values:
        opened = on_and_off(design)[1]
        lines.append(f".model contact sw (vt={{vcontrol / 2}} ron={{ron}} roff={opened:g})")
    shunts = {"cline": "Cline", "rprobe": "Rprobe", "cprobe": "Cprobe"}
    lines += [f"{part} {node} ground {{{name}}}" for name, part in shunts.items() if name in values]
    if "charge" in values:
        lines += _charge(node)
    if has_probes:
        lines += _probes(design)
    libraries = dict.fromkeys(m.text for slot, m in models_of(design).items() if slot != "cable")
    return "\n".join([*lines, ".ends", *libraries, ""])


def _branch(
    design: Design, state: str, resistor: str, node: str, values: dict[str, float]
) -> list[str]:
    lines, source = ["", f"* The {resistor[1:]} resistor, with its switch"], f"noise_{state}"
    if design.generator_model:
        buffer = design.generator_model.subcircuit
        lines.append(f"Xgenerator_{state} {source} buffered_{state} ground {buffer}")
        source = f"buffered_{state}"
    lines.append(f"R{resistor[1:]} {source} inner_{state} {{{resistor}}}")
    switch = f"{state} inner_{state} {node} {state}_on ground"
    lines.append(
        f"X{switch} {design.switch_model.subcircuit}"
        if design.switch_model
        else f"S{switch} contact"
    )
    return [
        *lines,
        *([f"C{state} inner_{state} ground {{csource}}"] if "csource" in values else []),
    ]


def _charge(node: str) -> list[str]:
    lines = [
        "",
        "* A control that falls draws a charge through a capacitor, which is copied to the line",
    ]
    for state in "lh":
        lines.append(f"Cedge_{state} {state}_on edge_{state} {{abs(charge / vcontrol)}}")
        lines.append(f"Vedge_{state} ground edge_{state} 0")
    falling = " + ".join(f"max(sgn(vcontrol) * i(Vedge_{state}), 0)" for state in "lh")
    return [*lines, f"Bcharge ground {node} I=sgn(charge) * ({falling})"]


def _probes(design: Design) -> list[str]:
    lines = ["", "* The party's own probes", "Evoltage voltage ground bank ground 1"]
    lines.append("Hcurrent current ground Vmeter 1")
    outer = "inside" if design.terminal_model else "line"
    lines.append(f"Vmeter bank {'metered' if design.shunt else outer} 0")
    if design.shunt:
        lines.append(f"Rshunt metered {outer} {{rshunt}}")
    if design.terminal_model:
        lines.append(f"Xterminal inside line ground {design.terminal_model.subcircuit}")
    return lines


def party_command(design: Design, path: Path) -> list[str]:
    """The `kljn-spice run` command, as a word list, that uses the party model at `path`."""
    replaced = (*PARTY_PARTS, *_ERRORS, *_GENERATORS, "r_low", "alpha", "model_param")
    given = {
        n: v for n, v in vars(design).items() if n not in replaced and v != getattr(Design(), n)
    }
    for party, bank in zip(PARTIES, design.board.banks, strict=True):
        given[f"{party}_generators"] = tuple(float(f"{resistor.rms:.7g}") for resistor in bank)
    if design.board.switch.break_time:
        given["break_time"] = design.board.switch.break_time
    hers, his = (_values(design, side) for side in (0, 1))
    own = [f"bob.{name}={value!r}" for name, value in his.items() if value != hers[name]]
    if assigned := (*design.model_param, *own):
        given["model_param"] = assigned
    flags = (word for name, value in given.items() for word in as_option(PARAMETERS[name], value))
    return ["kljn-spice", "run", "--party-model", str(path), *flags]
