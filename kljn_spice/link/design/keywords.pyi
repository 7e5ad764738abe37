# Written by docs/make_python.py, from the declarations in parameters.py.
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from kljn_spice.link.design.parameters import Parameters
from kljn_spice.spice.model import Model

def describe_keywords() -> str: ...

class Keywords(Parameters):
    def __init__(
        self,
        *,
        label: str = ...,
        alpha: float | str = ...,
        r_low: float | str = ...,
        resistors: Iterable[float | str] | float | str = ...,
        bob_resistors: Iterable[float | str] | float | str = ...,
        temperature: float | str = ...,
        generator_rms: float | str | None = ...,
        alice_generators: Iterable[float | str] | float | str = ...,
        bob_generators: Iterable[float | str] | float | str = ...,
        vmg: bool | str = ...,
        bandwidth: float | str = ...,
        samples: float | str = ...,
        guard: float | str = ...,
        ramp: float | str = ...,
        ramp_shape: str = ...,
        rolloff: float | str = ...,
        cable: str = ...,
        length: float | str = ...,
        wire_resistance: float | str | None = ...,
        wire_inductance: float | str | None = ...,
        wire_capacitance: float | str | None = ...,
        wire_temperature: float | str = ...,
        cable_model: str | PathLike[str] | Model | None = ...,
        sections: float | str | None = ...,
        oversample: float | str | None = ...,
        switch: str = ...,
        switch_resistance: float | str | None = ...,
        switch_off_capacitance: float | str | None = ...,
        switch_drain_capacitance: float | str | None = ...,
        switch_on_capacitance: float | str | None = ...,
        charge_injection: float | str | None = ...,
        break_time: float | str | None = ...,
        switch_model: str | PathLike[str] | Model | None = ...,
        control_voltage: float | str = ...,
        party_model: str | PathLike[str] | Model | None = ...,
        bob_party_model: str | PathLike[str] | Model | None = ...,
        model_syntax: str = ...,
        terminal_model: str | PathLike[str] | Model | None = ...,
        bob_terminal_model: str | PathLike[str] | Model | None = ...,
        generator_model: str | PathLike[str] | Model | None = ...,
        model_param: Mapping[str, Any] | Iterable[str] = ...,
        model_nominal: Mapping[str, Any] | Iterable[str] = ...,
        alice_resistor_error: Iterable[float | str] | float | str = ...,
        bob_resistor_error: Iterable[float | str] | float | str = ...,
        alice_temperature_error: Iterable[float | str] | float | str = ...,
        bob_temperature_error: Iterable[float | str] | float | str = ...,
        dc_offset: float | str = ...,
        clock_skew: float | str = ...,
        dac_bits: float | str | None = ...,
        dac_rate: float | str | None = ...,
        dac_range: float | str | None = ...,
        dac_filter: float | str | None = ...,
        dac_filter_order: float | str | None = ...,
        hum: float | str = ...,
        hum_frequency: float | str = ...,
        snr: float | str | None = ...,
        voltage_noise: float | str | None = ...,
        current_noise: float | str | None = ...,
        probe_resistance: float | str | None = ...,
        probe_capacitance: float | str | None = ...,
        shunt: float | str | None = ...,
        alice_gain_error: Iterable[float | str] | float | str = ...,
        bob_gain_error: Iterable[float | str] | float | str = ...,
        adc_bits: float | str | None = ...,
        adc_range: float | str = ...,
        adc_full_scale: float | str | None = ...,
        scheme: Iterable[str] | str = ...,
        custom_schemes: Iterable[str] | str = ...,
        detector: Iterable[str] | str = ...,
        on_flag: str = ...,
        thresholds: str = ...,
        beta: float | str | None = ...,
        kappa: float | str | None = ...,
        eta: float | str | None = ...,
        xi: float | str | None = ...,
        eve_snr: float | str | None = ...,
        eve_rate: float | str = ...,
        eve_floor: float | str | None = ...,
        eve_bandwidth: float | str | None = ...,
        injection: float | str = ...,
        temperature_offset: bool | str = ...,
        driven_shield: bool | str = ...,
        shield_gain: float | str = ...,
        xor_rounds: float | str = ...,
    ) -> None:
        """A KLJN link. Give each value as a number in SI units, or as text such as "4k7".

        Parameters
        ----------
        label : str, optional
            A name for the design, shown in reports.
        alpha : float, default 10.0
            The ratio R_H / R_L.
        r_low : float in Ω, default 1000.0
            The low resistor R_L.
        resistors : list of float in Ω, optional
            Each party's whole bank in rising order, as in 1k,3k,10k,30k. Sets alpha and R_L.
        bob_resistors : list of float in Ω, optional
            Bob's bank, where it differs from Alice's. It has the same size.
        temperature : float in K, default 300.0
            Noise temperature of the generators.
        generator_rms : float in V, optional
            Rms voltage of R_L's generator, in place of `temperature`.
        alice_generators : list of float in V, optional
            Rms voltage of each of Alice's generators, in place of `temperature`. With a party
            model, these are the drives of its noise nets.
        bob_generators : list of float in V, optional
            Rms voltage of each of Bob's generators, in the same way as `alice_generators`.
        vmg : bool, default False
            Set the generators by the rule of Vadai, Mingesz and Gingl, from Alice's L as given.
        bandwidth : float in Hz, default 1000000.0
            Noise bandwidth B. Samples are 1/(2B) apart.
        samples : int, default 100
            Samples measured per period, N.
        guard : int, default 4
            Samples skipped after switching.
        ramp : int, default 0
            Samples over which the generators fade in, and again out, in each period. With none,
            the switching edges give the key away.
        ramp_shape : str, default 'sine'
            The ramp's envelope. erf is smoother, and needs about twice the samples. One of:
            sine, erf.
        rolloff : float, default 0.0
            Width of the edge of the generators' spectrum, over B, as in 20%. Needs a ramp.
        cable : str, default 'rg58'
            A cable preset. One of: ideal, rg58, rg174, rg59, cat5e, awg24.
        length : float in m, default 0.1
            Length of the cable.
        wire_resistance : float in Ω, optional
            Total loop resistance, in place of the preset's.
        wire_inductance : float in H, optional
            Total inductance, in place of the preset's.
        wire_capacitance : float in F, optional
            Total capacitance, in place of the preset's.
        wire_temperature : float in K, default 300.0
            Temperature of the thermal noise of the wire, the closed switches, shunts and
            probes.
        cable_model : str, optional
            Your own subcircuit, with pins Alice, Bob, ground.
        sections : int, optional
            Ladder sections, in place of the fewest that match a uniform line.
        oversample : int, optional
            Solver steps per sample, in place of the number that keeps levels within 0.5%.
        switch : str, default 'ideal'
            A switch preset. One of: ideal, adg1419, dg419, tmux6111, adg413, adg436, adg1211,
            74hc4066, cd74hc4053, cd4066b.
        switch_resistance : float in Ω, optional
            On-resistance, in place of the preset's.
        switch_off_capacitance : float in F, optional
            Capacitance to ground on each side of an open switch.
        switch_drain_capacitance : float in F, optional
            Off capacitance on the cable's side, where it differs.
        switch_on_capacitance : float in F, optional
            Total capacitance to ground of a closed switch.
        charge_injection : float in C, optional
            Net charge put on the terminal at each change of resistor.
        break_time : float in s, optional
            Break-before-make time.
        switch_model : str, optional
            Your own subcircuit, with pins in, out, control, ground.
        control_voltage : float in V, default 5.0
            The high level of the controls of your switch or party model. The low one is 0 V.
        party_model : str, optional
            Each party's whole circuit, as a subcircuit or an exported netlist with labelled
            nets.
        bob_party_model : str, optional
            Bob's circuit, where it differs from Alice's.
        model_syntax : str, default 'ngspice'
            The dialect of your models. Unless it is given, each model's own constructs decide.
            One of: ngspice, pspice, ltspice, plain.
        terminal_model : str, optional
            Each party's front end, between its probes and Eve's, with pins bank, line, ground.
        bob_terminal_model : str, optional
            Bob's front end, where it differs from Alice's.
        generator_model : str, optional
            Between each ideal generator and its resistor, with pins in, out, ground.
        model_param : mapping, optional
            Sets a parameter of your models, or a party's part such as R5. alice.NAME or
            bob.NAME is one party's. Sweeps and searches call it model.NAME.
        model_nominal : mapping, optional
            The value that a party's parameter was designed to have. The drives, sense gains and
            thresholds are worked out for it, so that `model_param` gives a tolerance.
        alice_resistor_error : list of float, optional
            Relative error of Alice's resistors: 1% for all, or 1%,-2% for each.
        bob_resistor_error : list of float, optional
            Relative error of Bob's resistors: one for all, or one for each.
        alice_temperature_error : list of float, optional
            Relative error of the noise temperatures of Alice's generators.
        bob_temperature_error : list of float, optional
            Relative error of the noise temperatures of Bob's generators.
        dc_offset : float in V, default 0.0
            A DC voltage in the loop, in Alice's ground return.
        clock_skew : float in s, default 0.0
            How late Bob's ramps, switches and samples are. It may be negative.
        dac_bits : int, optional
            Resolution of the DACs. Any `dac` option puts one behind each generator.
        dac_rate : float in Hz, optional
            Values that each DAC plays per second. By default 48 B.
        dac_range : float, optional
            The DACs' full scale (±), over the largest rms that they play. By default 5.
        dac_filter : float in Hz, optional
            Corner of the Butterworth low-pass after each DAC. By default 3 B.
        dac_filter_order : int, optional
            Order of the low-pass after each DAC, or 0 for none. By default 4.
        hum : float in V, default 0.0
            Rms of a mains voltage in the loop, where `dc_offset` is.
        hum_frequency : float in Hz, default 50.0
            Frequency of the hum.
        snr : float in dB, optional
            Signal-to-noise ratio of a reading: the mean ideal level over its noise.
        voltage_noise : float in V/√Hz, optional
            Noise density of each party's voltage reading, in place of `snr`.
        current_noise : float in A/√Hz, optional
            Noise density of each party's current reading, in place of `snr`.
        probe_resistance : float in Ω, optional
            Input resistance of each party's voltage probe.
        probe_capacitance : float in F, optional
            Input capacitance of each party's voltage probe.
        shunt : float in Ω, optional
            Each party's current-sense resistor, in series with the cable.
        alice_gain_error : list of float, optional
            Error in the amplitude of Alice's readings: 1% for both, or 1%,-2% for her voltage
            and her current. Calibrated thresholds do not know of it.
        bob_gain_error : list of float, optional
            Error in the amplitude of Bob's readings: one for both, or one for each.
        adc_bits : int, optional
            Resolution of the ADCs.
        adc_range : float, default 4.0
            Full scale (±) as a multiple of the largest ideal rms. The ADC clips beyond it.
        adc_full_scale : float in V, optional
            Full scale (±) in volts at a party's nets voltage and current, in place of
            `adc_range`.
        scheme : list of str, optional
            How resistors become key bits. By default flip and classic, or multi for a bank of
            more than two. One of: flip, classic, keyed, multi.
        custom_schemes : list of str, optional
            Your own schemes, as the tables that `scheme` FILE.py:CLASS makes of them.
        detector : list of str, default ('voltage', 'jvcd')
            How a party reads the far resistor, such as jvcd.
        on_flag : str, default 'hold'
            Whether the Flip states stay when jvcd raises a flag, or follow the selective
            reading. One of: hold, follow.
        thresholds : str, default 'nominal'
            Whether the thresholds come from the ideal levels, or from those that each party
            sees. One of: nominal, calibrated.
        beta : float, optional
            Voltage threshold when holding L, in units of the ideal LL level.
        kappa : float, optional
            Voltage threshold when holding H, in units of the ideal LL level.
        eta : float, optional
            Current threshold when holding H, in units of the ideal HH level.
        xi : float, optional
            Current threshold when holding L, in units of the ideal HH level.
        eve_snr : float in dB, optional
            Signal-to-noise ratio of the samples of the eavesdropper, Eve. By default 40 dB.
        eve_rate : int, default 4
            Eve's samples for each of the parties'.
        eve_floor : float in dB, optional
            Noise floor of a wide-band Eve, against whom secret rates must then hold.
        eve_bandwidth : float in Hz, optional
            The wide-band Eve's bandwidth. By default 10 MHz, or 10 B if that is more.
        injection : float, default 0.0
            Rms of the current that Eve injects, over that of the mixed loop.
        temperature_offset : bool, default False
            Heat the lower resistors so as to cancel the wire-resistance leak.
        driven_shield : bool, default False
            Drive the shield from a buffer at each end, to cancel the cable's capacitance.
        shield_gain : float, default 1.0
            Gain of the buffers that drive the shield.
        xor_rounds : int, default 0
            Rounds of XOR privacy amplification. Each halves the key.
        """
