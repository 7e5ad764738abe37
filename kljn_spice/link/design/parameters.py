"""Every parameter of a link, with its unit, limits and help text."""

import math
from dataclasses import dataclass
from typing import Any

from kljn_spice.link.design.presets import CABLES_PER_METRE, SWITCHES
from kljn_spice.link.design.scheme_table import SchemeText
from kljn_spice.link.models.party import measure_port
from kljn_spice.link.models.party_file import PartyFile, PartyModel, Port
from kljn_spice.link.models.testbench import Testbench
from kljn_spice.spice.ladder import MAX_SECTIONS
from kljn_spice.spice.model import Model, ModelFile
from kljn_spice.spice.translator.dialects import SYNTAXES
from kljn_spice.values import units
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import (
    Assignments,
    Count,
    Name,
    Number,
    Parameter,
    Several,
    Text,
    Toggle,
    declare,
    parameters,
    parse_fields,
)

PARTIES = ("alice", "bob")
SCHEME_NAMES = ("flip", "classic", "keyed", "multi")
# The default schemes: for two resistors, and for a larger bank.
USUAL_SCHEMES, BANK_SCHEMES = ("flip", "classic"), ("multi",)
MAX_BANK = 8
MODEL_VALUE = "model."

BOLTZMANN = 1.380649e-23
# The parameter that overrides each field of a switch preset.
SWITCH_PARAMETERS = {
    "resistance": "switch_resistance",
    "source_capacitance": "switch_off_capacitance",
    "drain_capacitance": "switch_drain_capacitance",
    "on_capacitance": "switch_on_capacitance",
    "charge": "charge_injection",
    "break_time": "break_time",
}
# The parameters that a switch model replaces. The design's break time still applies.
SWITCH_VALUES = tuple(name for name in SWITCH_PARAMETERS.values() if name != "break_time")
# Each key is derived from one of the parameters listed for it, if one is given.
DERIVED = {
    **dict.fromkeys(("r_low", "alpha"), ("resistors", "party_model")),
    "temperature": ("generator_rms",),
}
GAIN_ERRORS = ("alice_gain_error", "bob_gain_error")
READING_PARAMETERS = ("snr", "voltage_noise", "current_noise", *GAIN_ERRORS, "adc_bits")
DAC_PARAMETERS = ("dac_bits", "dac_rate", "dac_range", "dac_filter", "dac_filter_order")
# The parameters of the built-in party, which a party model replaces.
PARTY_PARTS = (
    *("resistors", "bob_resistors", "switch", *SWITCH_VALUES, "switch_model", "generator_model"),
    *("terminal_model", "bob_terminal_model", "shunt", "probe_resistance", "probe_capacitance"),
)

_LOOP, _CABLE, _SWITCH, _ERRORS = "Resistors and noise", "Cable", "Switches", "Imperfections"
_MODELS, _BOARDS = "Your own models", "Two real boards"
_METER, _RULES, _EVE = "Instruments", "Protocol", "Eavesdropper and defences"
_RESISTOR = Number(units.OHM, 0.1, 1e10)
_GENERATOR = Number(units.VOLT, 1e-12, 1e4)
_TERMINAL_PINS = ("bank", "line", "ground")
_CAPACITOR = Number(units.FARAD, 0, 1e-2)
_TOLERANCES = Several(Number(units.RATIO, -0.9, 0.9))
_SNR = Number(units.DECIBEL, -30, 120)
_THRESHOLD = Number(units.NUMBER, 1e-6, 1e9)


def johnson_variance(resistance: float, *, temperature: float, bandwidth: float) -> float:
    """Open-circuit noise of a resistor in V², 4kTRB, for a one-sided spectrum.

    >>> f"{johnson_variance(1e3, temperature=300, bandwidth=1e6):.3e}"
    '1.657e-11'
    """
    return 4 * BOLTZMANN * temperature * resistance * bandwidth


class DefaultSchemes(tuple[str, ...]):
    """A tuple of scheme names that were chosen by default, and not by the user.

    A copy of the design with different resistors chooses its default schemes again.
    """


def _scoring(default: Any, kind: Any, group: str, text: str) -> Any:
    return declare(default, kind, group, text, simulated=False)


def _parasitic(
    default: Any,
    kind: Any,
    group: str,
    text: str,
    name: str = "",
    worse: int = 1,
    follows: str = "",
) -> Any:
    """Declare a parameter for a non-ideality, which the `budget` command ranks and `limits` bounds.

    `budget` removes all parameters with the same `name` together. `worse` is 1 if more is worse,
    -1 if less is, and 0 for no limit. `follows` names the parameter that sets its default.
    """
    return declare(default, kind, group, text, parasitic=name, worse=worse, follows=follows)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The parameter values of a design, each parsed and checked.

    The subclass `Design` adds the circuit that is built from them.
    """

    # fmt: off
    label: str = _scoring("", Text(), _LOOP, "A name for the design, shown in reports.")
    alpha: float = declare(10.0, Number(units.NUMBER, 1, 1e5, "R_H must exceed R_L"), _LOOP,
        "The ratio R_H / R_L.")
    r_low: float = declare(1e3, _RESISTOR, _LOOP, "The low resistor R_L.")
    resistors: tuple[float, ...] = declare((), Several(_RESISTOR), _LOOP,
        "Each party's whole bank in rising order, as in 1k,3k,10k,30k. Sets alpha and R_L.")
    bob_resistors: tuple[float, ...] = declare((), Several(_RESISTOR), _LOOP,
        "Bob's bank, where it differs from Alice's. It has the same size.")
    temperature: float = declare(300.0, Number(units.KELVIN, 1e-3, 1e25), _LOOP,
        "Noise temperature of the generators.")
    generator_rms: float | None = declare(None, _GENERATOR, _LOOP,
        "Rms voltage of R_L's generator, in place of --temperature.")
    alice_generators: tuple[float, ...] = declare((), Several(_GENERATOR), _LOOP,
        "Rms voltage of each of Alice's generators, in place of --temperature. With a party "
        "model, these are the drives of its noise nets.")
    bob_generators: tuple[float, ...] = declare((), Several(_GENERATOR), _LOOP,
        "Rms voltage of each of Bob's generators, in the same way as --alice-generators.")
    vmg: bool = declare(False, Toggle(), _LOOP,
        "Set the generators by the rule of Vadai, Mingesz and Gingl, from Alice's L as given.")
    bandwidth: float = declare(1e6, Number(units.HERTZ, 1e-4, 1e11), _LOOP,
        "Noise bandwidth B. Samples are 1/(2B) apart.")
    samples: int = declare(100, Count(1, 100_000), _LOOP, "Samples measured per period, N.")
    guard: int = declare(4, Count(0, 100_000), _LOOP, "Samples skipped after switching.")
    ramp: int = declare(0, Count(0, 1000), _LOOP,
        "Samples over which the generators fade in, and again out, in each period. With none, "
        "the switching edges give the key away.")
    ramp_shape: str = declare("sine", Name(("sine", "erf")), _LOOP,
        "The ramp's envelope. erf is smoother, and needs about twice the samples.")
    rolloff: float = declare(0.0, Number(units.RATIO, 0, 0.3), _LOOP,
        "Width of the edge of the generators' spectrum, over B, as in 20%. Needs a ramp.")

    cable: str = declare("rg58", Name(tuple(CABLES_PER_METRE)), _CABLE, "A cable preset.")
    length: float = declare(0.1, Number(units.METRE, 0, 1e7), _CABLE, "Length of the cable.",
        worse=1)
    wire_resistance: float | None = _parasitic(None, Number(units.OHM, 0, 1e9), _CABLE,
        "Total loop resistance, in place of the preset's.", follows="length")
    wire_inductance: float | None = _parasitic(None, Number(units.HENRY, 0, 1e3), _CABLE,
        "Total inductance, in place of the preset's.", follows="length")
    wire_capacitance: float | None = _parasitic(None, _CAPACITOR, _CABLE,
        "Total capacitance, in place of the preset's.", follows="length")
    wire_temperature: float = _parasitic(300.0, Number(units.KELVIN, 0, 1e25), _CABLE,
        "Temperature of the thermal noise of the wire, the closed switches, shunts and probes.")
    cable_model: Model | None = _parasitic(None, ModelFile("cable", ("Alice", "Bob", "ground")),
        _CABLE, "Your own subcircuit, with pins Alice, Bob, ground.")
    sections: int | None = declare(None, Count(1, MAX_SECTIONS), _CABLE,
        "Ladder sections, in place of the fewest that match a uniform line.")
    oversample: int | None = declare(None, Count(1, 256), _CABLE,
        "Solver steps per sample, in place of the number that keeps levels within 0.5%.")

    switch: str = declare("ideal", Name(tuple(SWITCHES)), _SWITCH, "A switch preset.")
    switch_resistance: float | None = _parasitic(None, Number(units.OHM, 0, 1e6), _SWITCH,
        "On-resistance, in place of the preset's.")
    switch_off_capacitance: float | None = _parasitic(None, _CAPACITOR, _SWITCH,
        "Capacitance to ground on each side of an open switch.", "switch_capacitance")
    switch_drain_capacitance: float | None = _parasitic(None, _CAPACITOR, _SWITCH,
        "Off capacitance on the cable's side, where it differs.", "switch_capacitance",
        follows="switch_off_capacitance")
    switch_on_capacitance: float | None = _parasitic(None, _CAPACITOR, _SWITCH,
        "Total capacitance to ground of a closed switch.", "switch_capacitance",
        follows="switch_off_capacitance")
    charge_injection: float | None = _parasitic(None, Number(units.COULOMB, -1e-3, 1e-3), _SWITCH,
        "Net charge put on the terminal at each change of resistor.")
    break_time: float | None = _parasitic(None, Number(units.SECOND, 0, 1e3), _SWITCH,
        "Break-before-make time.")
    switch_model: Model | None = _parasitic(None,
        ModelFile("switch", ("in", "out", "control", "ground")), _SWITCH,
        "Your own subcircuit, with pins in, out, control, ground.")
    control_voltage: float = declare(5.0, Number(units.VOLT, -1e3, 1e3), _SWITCH,
        "The high level of the controls of your switch or party model. The low one is 0 V.")
    party_model: PartyModel | None = _parasitic(None, PartyFile("party"), _MODELS,
        "Each party's whole circuit, as a subcircuit or an exported netlist with labelled nets.")
    bob_party_model: PartyModel | None = _parasitic(None, PartyFile("bob_party"), _MODELS,
        "Bob's circuit, where it differs from Alice's.", "party_model")
    model_syntax: str = declare("ngspice", Name(SYNTAXES), _MODELS,
        "The dialect of your models. Unless it is given, each model's own constructs decide.")
    terminal_model: Model | None = _parasitic(None, ModelFile("terminal", _TERMINAL_PINS), _MODELS,
        "Each party's front end, between its probes and Eve's, with pins bank, line, ground.")
    bob_terminal_model: Model | None = _parasitic(None, ModelFile("bob_terminal", _TERMINAL_PINS),
        _MODELS, "Bob's front end, where it differs from Alice's.", "terminal_model")
    generator_model: Model | None = _parasitic(None,
        ModelFile("generator", ("in", "out", "ground")), _MODELS,
        "Between each ideal generator and its resistor, with pins in, out, ground.")
    model_param: tuple[str, ...] = declare((), Assignments(), _MODELS,
        "Repeatable. Sets a parameter of your models, or a party's part such as R5. alice.NAME or "
        "bob.NAME is one party's. Sweeps and searches call it model.NAME.")
    model_nominal: tuple[str, ...] = declare((), Assignments(), _MODELS,
        "Repeatable. The value that a party's parameter was designed to have. The drives, sense "
        "gains and thresholds are worked out for it, so that --model-param gives a tolerance.")

    alice_resistor_error: tuple[float, ...] = _parasitic((), _TOLERANCES, _ERRORS,
        "Relative error of Alice's resistors: 1% for all, or 1%,-2% for each.", "resistor_error")
    bob_resistor_error: tuple[float, ...] = _parasitic((), _TOLERANCES, _ERRORS,
        "Relative error of Bob's resistors: one for all, or one for each.", "resistor_error")
    alice_temperature_error: tuple[float, ...] = _parasitic((), _TOLERANCES, _ERRORS,
        "Relative error of the noise temperatures of Alice's generators.", "temperature_error")
    bob_temperature_error: tuple[float, ...] = _parasitic((), _TOLERANCES, _ERRORS,
        "Relative error of the noise temperatures of Bob's generators.", "temperature_error")
    dc_offset: float = _parasitic(0.0, Number(units.VOLT, -1e3, 1e3), _ERRORS,
        "A DC voltage in the loop, in Alice's ground return.")

    clock_skew: float = _parasitic(0.0, Number(units.SECOND, -1e6, 1e6), _BOARDS,
        "How late Bob's ramps, switches and samples are. It may be negative.")
    dac_bits: int | None = _parasitic(None, Count(2, 32), _BOARDS,
        "Resolution of the DACs. Any --dac option puts one behind each generator.", "dac", worse=-1)
    dac_rate: float | None = _parasitic(None, Number(units.HERTZ, 1e-3, 1e13), _BOARDS,
        "Values that each DAC plays per second. By default 48 B.", "dac", worse=-1)
    dac_range: float | None = _parasitic(None, Number(units.NUMBER, 0.1, 1e4), _BOARDS,
        "The DACs' full scale (±), over the largest rms that they play. By default 5.", "dac",
        worse=0)
    dac_filter: float | None = _parasitic(None, Number(units.HERTZ, 1e-4, 1e13), _BOARDS,
        "Corner of the Butterworth low-pass after each DAC. By default 3 B.", "dac", worse=0)
    dac_filter_order: int | None = _parasitic(None, Count(0, 12), _BOARDS,
        "Order of the low-pass after each DAC, or 0 for none. By default 4.", "dac", worse=-1)
    hum: float = _parasitic(0.0, Number(units.VOLT, 0, 1e3), _BOARDS,
        "Rms of a mains voltage in the loop, where --dc-offset is.")
    hum_frequency: float = declare(50.0, Number(units.HERTZ, 1e-3, 1e9), _BOARDS,
        "Frequency of the hum.")

    snr: float | None = _parasitic(None, _SNR, _METER,
        "Signal-to-noise ratio of a reading: the mean ideal level over its noise.", worse=-1,
        follows="voltage_noise")
    voltage_noise: float | None = _parasitic(None, Number(units.VOLTAGE_NOISE, 0, 1e3), _METER,
        "Noise density of each party's voltage reading, in place of --snr.")
    current_noise: float | None = _parasitic(None, Number(units.CURRENT_NOISE, 0, 1e3), _METER,
        "Noise density of each party's current reading, in place of --snr.")
    probe_resistance: float | None = _parasitic(None, Number(units.OHM, 1, 1e15), _METER,
        "Input resistance of each party's voltage probe.", worse=-1)
    probe_capacitance: float | None = _parasitic(None, _CAPACITOR, _METER,
        "Input capacitance of each party's voltage probe.")
    shunt: float | None = _parasitic(None, Number(units.OHM, 0, 1e6), _METER,
        "Each party's current-sense resistor, in series with the cable.")
    alice_gain_error: tuple[float, ...] = _parasitic((), _TOLERANCES, _METER,
        "Error in the amplitude of Alice's readings: 1% for both, or 1%,-2% for her voltage and "
        "her current. Calibrated thresholds do not know of it.", "gain_error")
    bob_gain_error: tuple[float, ...] = _parasitic((), _TOLERANCES, _METER,
        "Error in the amplitude of Bob's readings: one for both, or one for each.", "gain_error")
    adc_bits: int | None = _parasitic(None, Count(2, 24), _METER, "Resolution of the ADCs.",
        worse=-1)
    adc_range: float = declare(4.0, Number(units.NUMBER, 0.01, 1e4), _METER,
        "Full scale (±) as a multiple of the largest ideal rms. The ADC clips beyond it.")
    adc_full_scale: float | None = declare(None, Number(units.VOLT, 1e-9, 1e4), _METER,
        "Full scale (±) in volts at a party's nets voltage and current, in place of --adc-range.")

    scheme: tuple[str, ...] = _scoring((), Several(Name(SCHEME_NAMES)), _RULES,
        "Repeatable. How resistors become key bits. By default flip and classic, or multi for a "
        "bank of more than two. The option also takes FILE.py:CLASS, for one of your own.")
    custom_schemes: tuple[str, ...] = _scoring((), Several(SchemeText()), _RULES,
        "Your own schemes, as the tables that --scheme FILE.py:CLASS makes of them.")
    detector: tuple[str, ...] = _scoring(("voltage", "jvcd"), Several(Name()), _RULES,
        "Repeatable. How a party reads the far resistor, such as jvcd. The option also takes "
        "FILE.py:FUNCTION, for one of your own.")
    on_flag: str = _scoring("hold", Name(("hold", "follow")), _RULES,
        "Whether the Flip states stay when jvcd raises a flag, or follow the selective reading.")
    thresholds: str = _scoring("nominal", Name(("nominal", "calibrated")), _RULES,
        "Whether the thresholds come from the ideal levels, or from those that each party sees.")
    beta: float | None = _scoring(None, _THRESHOLD, _RULES,
        "Voltage threshold when holding L, in units of the ideal LL level.")
    kappa: float | None = _scoring(None, _THRESHOLD, _RULES,
        "Voltage threshold when holding H, in units of the ideal LL level.")
    eta: float | None = _scoring(None, _THRESHOLD, _RULES,
        "Current threshold when holding H, in units of the ideal HH level.")
    xi: float | None = _scoring(None, _THRESHOLD, _RULES,
        "Current threshold when holding L, in units of the ideal HH level.")

    eve_snr: float | None = declare(None, Number(units.DECIBEL, -30, 140), _EVE,
        "Signal-to-noise ratio of the samples of the eavesdropper, Eve. By default 40 dB.")
    eve_rate: int = declare(4, Count(1, 64), _EVE, "Eve's samples for each of the parties'.")
    eve_floor: float | None = _scoring(None, Number(units.DECIBEL, 0, 140), _EVE,
        "Noise floor of a wide-band Eve, against whom secret rates must then hold.")
    eve_bandwidth: float | None = _scoring(None, Number(units.HERTZ, 1e-3, 1e12), _EVE,
        "The wide-band Eve's bandwidth. By default 10 MHz, or 10 B if that is more.")
    injection: float = declare(0.0, Number(units.RATIO, 0, 10), _EVE,
        "Rms of the current that Eve injects, over that of the mixed loop.")
    temperature_offset: bool = declare(False, Toggle(), _EVE,
        "Heat the lower resistors so as to cancel the wire-resistance leak.")
    driven_shield: bool = declare(False, Toggle(), _EVE,
        "Drive the shield from a buffer at each end, to cancel the cable's capacitance.")
    shield_gain: float = declare(1.0, Number(units.RATIO, 0, 1), _EVE,
        "Gain of the buffers that drive the shield.")
    xor_rounds: int = _scoring(0, Count(0, 4), _EVE,
        "Rounds of XOR privacy amplification. Each halves the key.")
    # fmt: on

    def __post_init__(self) -> None:
        # By identity, so that alpha=10 counts as given although it equals the default.
        given = [n for n in DERIVED if getattr(self, n) is not PARAMETERS[n].default]
        parse_fields(self)
        if self.party_model or self.bob_party_model:
            self._measure_parties()
        if self.resistors:
            check_bank("resistors", self.resistors)
        if self.derived_from("r_low"):
            self._derive("r_low", self.bank[0], given)
            self._derive("alpha", self.bank[-1] / self.bank[0], given)
        if self.generator_rms is not None:
            per_kelvin = johnson_variance(self.r_low, temperature=1, bandwidth=self.bandwidth)
            self._derive("temperature", self.generator_rms**2 / per_kelvin, given)

        if not self.scheme:
            usual = BANK_SCHEMES if len(self.bank) > 2 else USUAL_SCHEMES
            object.__setattr__(self, "scheme", DefaultSchemes(usual))

    def _measure_parties(self) -> None:
        if not self.party_model:
            raise InputError(
                "--bob-party-model needs a --party-model for Alice. `netlist` writes the built-in "
                "party as one."
            )
        for name in PARTY_PARTS:
            if getattr(self, name) and getattr(self, name) != PARAMETERS[name].default:
                raise InputError(
                    f"{PARAMETERS[name].flag} sets a part that --party-model replaces. Put that "
                    "part in the model, or give only one of them."
                )
        known = {each.key: each for each in self.party_model.ports}
        benches = (self.party_testbench(party, as_designed=True) for party in PARTIES)
        ports = tuple(known.get(bench.key) or measure_port(bench) for bench in benches)
        object.__setattr__(self, "party_model", self.party_model.changed(ports=ports))

    def party_testbench(self, party: str, *, as_designed: bool = False) -> Testbench:
        """The `Testbench` (a SPICE model and its test conditions) for one party's circuit model.

        Parameters have their actual values, or with `as_designed`, their nominal ones.
        """
        assert self.party_model is not None
        model = (party == "bob" and self.bob_party_model) or self.party_model
        values = tuple(self.values_for(party, as_designed=as_designed).items())
        bandwidth = self.party_model.band or self.bandwidth
        return Testbench(model, "party", self.model_syntax, values, self.control_voltage, bandwidth)

    @property
    def ports(self) -> tuple[Port, ...]:
        """Each party model's Thevenin equivalent at nominal values. Empty for built-in parties."""
        return self.party_model.ports if self.party_model else ()

    @property
    def built_ports(self) -> tuple[Port, ...]:
        """Each party model's Thevenin equivalent, with actual instead of nominal part values."""
        if not self.model_nominal:
            return self.ports
        return tuple(measure_port(self.party_testbench(party)) for party in PARTIES)

    def values_for(self, party: str, *, as_designed: bool = False) -> dict[str, float]:
        """The values set for the parameters of one party's SPICE models, by name.

        With `as_designed`, nominal values replace the actual ones wherever they are given.
        """
        nominal = _of_party(self.nominal_values, party) if as_designed else {}
        values = _of_party(self.model_values, party) | nominal
        if party and values and self.party_model and self.cable_model:
            # The cable's parameter wins over a part of the same name.
            cable = self.cable_model.translation("cable", self.model_syntax).parameters
            parts = self.party_model.translation("party", self.model_syntax).schematic.variables
            for name in cable.keys() & parts.values() & self.model_values.keys():
                del values[name]
        return values

    def derived_from(self, name: str) -> str | None:
        """The name of the given parameter from which parameter `name` is derived, or None."""
        return next((source for source in DERIVED.get(name, ()) if getattr(self, source)), None)

    def _derive(self, name: str, value: float, given: list[str]) -> None:
        parameter, source = PARAMETERS[name], PARAMETERS[self.derived_from(name) or ""].flag
        kind, made = parameter.kind, f"{source} makes {parameter.flag} {parameter.show(value)}"
        if name in given and not math.isclose(getattr(self, name), value, rel_tol=1e-12):
            raise InputError(
                f"{parameter.flag} is {getattr(self, name):g}, but {source} makes it {value:g}. "
                "Give only one of them."
            )
        if isinstance(kind, Number) and not kind.low <= value <= kind.high:
            raise InputError(
                f"{made}, but the limits are {kind.show(kind.low)} to {kind.show(kind.high)}."
            )
        object.__setattr__(self, name, value)

    @property
    def bank(self) -> tuple[float, ...]:
        """Alice's nominal resistances in Ω, lowest first. By default they are Bob's too."""
        if self.party_model:
            return self.ports[0].resistances
        return self.resistors or (self.r_low, self.r_low * self.alpha)

    @property
    def banks(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The nominal resistors of Alice and of Bob."""
        bobs = self.ports[1].resistances if self.party_model else self.bob_resistors
        return self.bank, bobs or self.bank

    @property
    def is_equilibrium(self) -> bool:
        """Whether the loop is in thermal equilibrium: equal banks at one nominal temperature."""
        given = self.bob_resistors or self.alice_generators or self.bob_generators or self.vmg
        return not given and self.banks[0] == self.banks[1]

    @property
    def model_values(self) -> dict[str, float]:
        """The values that the user set for SPICE model parameters (`--model-param`), by name."""
        return _by_name(self.model_param)

    @property
    def nominal_values(self) -> dict[str, float]:
        """The nominal values of SPICE model parameters (`--model-nominal`), by name."""
        return _by_name(self.model_nominal)

    @property
    def spectral_edge(self) -> float:
        """The width of the generators' spectral roll-off, as a fraction of B. 0 without a ramp."""
        return self.rolloff if self.ramp else 0.0

    @property
    def asks_about_eve(self) -> bool:
        """Whether the design sets an option that matters only for secrecy.

        These are the ramp, `temperature_offset`, and the `eve_*` and `xor_*` parameters.
        """
        about_eve = (p for p in PARAMETERS.values() if p.name.startswith(("eve_", "xor_")))
        is_given = any(getattr(self, p.name) != p.default for p in about_eve)
        return bool(self.ramp or self.temperature_offset or is_given)

    @property
    def widest_band(self) -> float:
        """The wide-band Eve's bandwidth, in hertz."""
        return self.eve_bandwidth or max(1e7, 10 * self.bandwidth)

    @property
    def sample_time(self) -> float:
        return 1 / (2 * self.bandwidth)

    @property
    def has_dac(self) -> bool:
        return any(getattr(self, name) is not None for name in DAC_PARAMETERS)

    @property
    def reading_gains(self) -> tuple[float, ...]:
        """The gains of Alice's voltage and current readings, and then of Bob's."""
        errors = (getattr(self, name) or (0.0,) for name in GAIN_ERRORS)
        return tuple(1 + own[n] for own in errors for n in (0, -1))

    @property
    def delays(self) -> tuple[float, float]:
        """The delays of Alice's and Bob's clocks in samples. The earlier clock has delay 0."""
        skew = self.clock_skew / self.sample_time
        return max(-skew, 0.0), max(skew, 0.0)

    @property
    def period_samples(self) -> int:
        return self.ramp + self.guard + self.samples + self.ramp

    @property
    def window(self) -> slice:
        """The measured samples of a period."""
        return slice(self.ramp + self.guard, self.ramp + self.guard + self.samples)

    @property
    def clock_period(self) -> float:
        """The length of a period in seconds."""
        return self.period_samples * self.sample_time


def _by_name(assignments: tuple[str, ...]) -> dict[str, float]:
    return {name: float(value) for name, value in (each.split("=") for each in assignments)}


def _of_party(values: dict[str, float], party: str) -> dict[str, float]:
    """Select one party's model values. A prefixed name such as bob.NAME overrides plain NAME."""
    own = {n.partition(".")[2]: v for n, v in values.items() if n.startswith(f"{party}.")}
    return {name: v for name, v in values.items() if "." not in name} | own


class _Declarations(dict[str, Parameter]):
    """The declarations of the design parameters, by name.

    A key model.NAME is also accepted. It stands for the parameter NAME of a user's SPICE model.
    """

    def __missing__(self, name: str) -> Parameter:
        if name not in self:
            raise KeyError(name)
        return Parameter(name, 0.0, Assignments.number, simulated=True)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or str(name).startswith(MODEL_VALUE)


PARAMETERS = _Declarations(parameters(Parameters))
# By slot, the parameter that holds a user's model for it.
SLOTS = {p.kind.name: n for n, p in PARAMETERS.items() if isinstance(p.kind, ModelFile)}


def check_bank(name: str, bank: tuple[float, ...]) -> None:
    start = f"{PARAMETERS[name].flag} is {PARAMETERS[name].show(bank)}, but"
    if not 2 <= len(bank) <= MAX_BANK:
        raise InputError(f"{start} a bank needs 2 to {MAX_BANK} resistors.")
    if len(set(bank)) < len(bank):
        raise InputError(f"{start} equal resistors cannot be told apart. Make them all differ.")
    if list(bank) != sorted(bank):
        raise InputError(f"{start} they must rise from lowest to highest.")
    if bank[-1] / bank[0] > 1e5:
        raise InputError(f"{start} the highest may be at most 100000 times the lowest.")
