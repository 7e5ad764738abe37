"""Diagnoses an unusable party model: which pin misbehaves, and which net is the likely cause."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from kljn_spice.link.models.party_file import CONTROL_NETS, LINE, Port
from kljn_spice.link.models.party_response import STATES, PartyResponse, measure_party
from kljn_spice.link.models.testbench import Testbench
from kljn_spice.values.errors import InputError
from kljn_spice.values.units import OHM, VOLT, format_quantity

_LEAST_GAIN, _LEAST_CONTRAST, _RESISTANCES = 1e-9, 1.001, (0.1, 1e10)
# The least ratio of a sense output's wanted signal to its crosstalk from the other quantity.
_LEAST_OWN_FRACTION = 0.1
# Names that give a supply's voltage, as +5V and -3V3 do, or only its sign.
_NAMED_VOLTS = re.compile(r"([+-])([0-9]+)(?:[.v]([0-9]+))?v?[a-z]?")
_NAMED_SIGNS = {"vcc": 1, "vdd": 1, "v+": 1, "vee": -1, "v-": -1}
# A supply's allowed error from the voltage in its name; the fraction of a rail that is saturation.
_OFF_NAME, _AT_RAIL = 0.3, 0.7
# In volts. A lower source is a reference or an offset.
_LEAST_SUPPLY = 1.0


@dataclass(frozen=True)
class Fault:
    """A fault at one pin of a party model: the `symptom` seen there, and general `advice`.

    The advice is shown only if the fault cannot be traced to a particular net.
    """

    pin: str
    symptom: str
    advice: str


class PartyError(InputError):
    """Raised for an unusable party model. `port` holds its measurements if its line pin works."""

    bench: Testbench
    port: Port | None


def line_fault(response: PartyResponse, port: Port, control_voltage: float) -> Fault | None:
    """The fault if a party model's states are not a low and a high noisy resistor, or None."""
    ohms, controls = port.resistances, " and ".join(n for n in CONTROL_NETS if n in port.nets)
    low, high = (format_quantity(each, OHM) for each in ohms)
    if all(ohms) and 1 / _LEAST_CONTRAST < ohms[1] / ohms[0] < _LEAST_CONTRAST:
        symptom = (
            f"the control changes nothing: line sees {low} whether {controls} is at 0 V or "
            f"{control_voltage:g} V."
        )
        return Fault(LINE, symptom, "Check its wiring, and --control-voltage.")
    if not all(_RESISTANCES[0] <= each <= _RESISTANCES[1] for each in ohms):
        symptom = (
            f"its states are not L and H: line sees {low} and {high}, where each must be a "
            "resistance of 0.1 Ω to 10 GΩ."
        )
        return Fault(LINE, symptom, "Look for an open, a short or a wrong sign.")
    if ohms[0] > ohms[1]:
        return Fault(
            LINE,
            f"its states are not L and H: line sees {low} in L, but {high} in H.",
            f"select and h_on are high for H, and l_on for L, so invert {controls} or swap the "
            "resistors.",
        )
    for state, name in enumerate(STATES):
        gains = port.gains[pin := response.noise_of(state)]
        if abs(gains[state]) < max(_LEAST_GAIN, 1e-4 * max(map(abs, gains))):
            symptom = f"nothing on {pin} reaches line in the state {name}."
            loss = where_lost(response, state)
            return Fault(pin, symptom, loss or "Check that label, and the path from it.")
    return None


def output_fault(response: PartyResponse, pin: str, ohms: tuple[float, ...]) -> Fault | None:
    """The fault if a "voltage" or "current" output does not track that line quantity, or None."""
    net, start = response.flat.label(pin), f"the net {pin} does not follow the line's {pin}"
    gains, others = own_and_other(response, pin, net, ohms)
    if max(map(abs, gains)) < _LEAST_OWN_FRACTION * min(map(abs, others)):
        other = "voltage" if pin == "current" else "current"
        return Fault(pin, f"{start}, but its {other}.", f"Check that label, and what feeds {net}.")
    contrast = math.sqrt(ohms[1] / ohms[0])
    if min(map(abs, gains)) < _LEAST_GAIN or not 1 / contrast < gains[1] / gains[0] < contrast:
        symptom = f"{start}: its gain is {gains[0]:.3g} in L and {gains[1]:.3g} in H."
        return Fault(pin, symptom, f"Check that label, and what feeds {net}.")
    return None


def own_and_other(
    response: PartyResponse, quantity: str, net: str, ohms: tuple[float, ...]
) -> tuple[list[float], list[float]]:
    """Two lists by state (L, H): a net's gain from the line's `quantity`, and its crosstalk.

    `quantity` is "voltage" or "current", and the crosstalk is the gain from the other one. It is
    converted to the first gain's units with R_L for a current and R_H for a voltage (`ohms` holds
    both), which is the case in which it matters least.
    """
    per_volt = [response.in_band(response.per_volt(state, net)) for state in (0, 1)]
    per_ampere = [response.in_band(response.per_ampere(state, net)) for state in (0, 1)]
    if quantity == "current":
        return per_ampere, [gain * ohms[0] for gain in per_volt]
    return per_volt, [gain / ohms[1] for gain in per_ampere]


def refusal(bench: Testbench, fault: Fault, port: Port | None) -> PartyError:
    """Build the `PartyError` for a fault, naming the faulty net if the DC voltages reveal one."""
    response = measure_party(bench)
    cause = next(supply_faults(response), None) or _saturated(response, fault.pin)
    text = f"{cause} As a result, {fault.symptom}" if cause else f"{fault.symptom} {fault.advice}"
    error = PartyError(response.flat.top.remark(text))
    error.bench, error.port = bench, port
    return error


def supplies(response: PartyResponse) -> dict[str, float]:
    """The supply nets, with their DC voltages: nets on a voltage source, at 1 V or more in size."""
    held = (net for net in response.dc if response.flat.schematic.parts_on(net, "v"))
    return {net: response.dc[net][0] for net in held if abs(response.dc[net][0]) >= _LEAST_SUPPLY}


def supply_faults(response: PartyResponse) -> Iterator[str]:
    """Yield a message for each net whose DC voltage contradicts its supply name, such as +5V."""
    for net, (volts, _) in response.dc.items():
        name = net.lower().rpartition("/")[2]
        if named := _NAMED_VOLTS.fullmatch(name):
            wanted = float(f"{named[1]}{named[2]}.{named[3] or 0}")
            is_wrong = wanted != 0 and abs(volts / wanted - 1) > _OFF_NAME
        else:
            is_wrong = name in _NAMED_SIGNS and volts * _NAMED_SIGNS[name] < -_LEAST_SUPPLY
            is_wrong |= _NAMED_SIGNS.get(name) == 1 and volts < _LEAST_SUPPLY / 10
        sources, rests = response.flat.schematic.parts_on(net, "v"), _volts(volts)
        if is_wrong and sources:
            yield f"{net} is at {rests}. Check the value and the polarity of {sources[0]}."
        elif is_wrong:
            yield f"{net} has no source, and floats at {rests}. Give it one."


def nets_at_rails(response: PartyResponse) -> dict[str, float]:
    """The nets of active parts whose DC voltage is near a supply rail in both states."""
    rails, schematic, found = supplies(response), response.flat.schematic, {}
    for net, dc in response.dc.items():
        rail = max(rails.values(), default=0) if dc[0] > 0 else min(rails.values(), default=0)
        is_near = rail and min(volts / rail for volts in dc) > _AT_RAIL
        if is_near and net not in rails and schematic.is_active(net):
            found[net] = dc[0]
    return found


def _saturated(response: PartyResponse, pin: str) -> str | None:
    """A message naming the saturated net (one at a supply rail) nearest to `pin`, or None."""
    railed, signals = nets_at_rails(response), response.dc.keys() - supplies(response).keys()
    for net in response.flat.schematic.outwards(response.flat.label(pin), signals):
        if net in railed:
            parts = ", ".join(response.flat.schematic.parts_on(net))
            return (
                f"{net} is at a rail, {_volts(railed[net])}, so it passes no signal. Check the "
                f"feedback, the bias and the offset at {parts}."
            )
    return None


def where_lost(response: PartyResponse, state: int) -> str:
    """A message that says where a state's noise is lost between its noise net and the line."""
    schematic, pin = response.flat.schematic, response.noise_of(state)
    sizes = {net: abs(ac[response.band]).max() for net, ac in response.ac[state, pin].items()}
    start = response.flat.label(pin)
    reached = list(schematic.outwards(start, [net for net in sizes if sizes[net] > 0.01]))
    ends = schematic.parts_on(reached[-1])
    beyond = (net for part in ends for net in schematic.parts[part])
    faint = [net for net in beyond if net not in reached and 0 < sizes.get(net, 0) <= 0.01]
    if not faint or faint[0] in supplies(response):
        return f"Its signal ends at {reached[-1]}. Check {', '.join(ends)}."
    parts = ", ".join(schematic.parts_on(faint[0]))
    return f"Its signal is lost between {reached[-1]} and {faint[0]}. Check {parts}."


def _volts(volts: float) -> str:
    return format_quantity(round(volts, 3) + 0, VOLT, 3)
