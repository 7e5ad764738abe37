"""Result records for hardware tests: the stimulus files written, and the analysis of a capture."""

from dataclasses import dataclass, field
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.results.record import Record
from kljn_spice.link.results.result import Result
from kljn_spice.values.arrays import Floats


@dataclass(frozen=True)
class LowPass:
    """The Butterworth low-pass filter needed after each generator's DAC.

    `frequency` is the corner in hertz. `margin` and `margin_without` are the link's secrecy margins
    in dB with and without the filter: 0 if there is no margin, and None if unknown.
    """

    frequency: float
    order: int
    margin: float | None = None
    margin_without: float | None = None


@dataclass(frozen=True, repr=False)
class Stimulus(Record):
    """A description of the files that `write_stimulus` wrote.

    `signals` maps each signal's name to its file and amplitude. A generator has the `rms` and the
    `peak` of its file in volts, and their ratio, the `crest_factor`. Its `rms_by_state` is the
    design value, before any ramp or DAC. `full_scale` is the voltage that a value of 1 in a
    generator's file stands for.
    """

    design: Design
    settings: dict[str, Any]
    file_format: str
    rate: float
    duration: float
    full_scale: float
    signals: dict[str, dict[str, Any]]
    warnings: tuple[str, ...]
    low_pass: LowPass | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Analysis(Result):
    """The result of scoring a hardware capture in the same way as a simulated run.

    `results`, the error rates, is empty unless the resistor sequence was given. The table `periods`
    is always filled in. `capture` describes the recording:

    - `probes`: the instrument channel of each probe; `parties`: those that were scored;
    - `rate`: the sample rate in hertz; `clock_error`: the clock's relative error;
    - `first_edge`: the time of the first clock edge, in seconds;
    - `first_row`: the row of the resistor sequence at which the capture starts, counted from 0;
    - `shares`: the fraction of periods at each level;
    - `floor` and `bandwidth`: the recording's own noise floor in dB, and its bandwidth in hertz.

    `fitted` holds the parameters in which the hardware differs, so `design.replace(**fitted)` is
    the link as built. `margin` is predicted for that link, and `leaks_more` is whether it leaks
    clearly more than the design. `measured` holds the 95% intervals of the skew, the DC offset, the
    mains hum, and any fitted spectral rolloff or DAC.
    """

    capture: dict[str, Any]
    fitted: dict[str, Any] = field(default_factory=dict)
    leaks_more: bool | None = None
    measured: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class CaptureView:
    """The data plotted in a capture's figure. Each dict is keyed by probe name.

    `traces` holds the waveforms of the first periods, at `times` in seconds. `spectra` maps the
    name of each level to its (measured, predicted) power density at `frequencies` in hertz.
    `thresholds` are the decision thresholds between the levels, in V² or A².
    """

    times: Floats
    traces: dict[str, Floats]
    frequencies: Floats
    spectra: dict[str, dict[str, tuple[Floats, Floats]]]
    thresholds: dict[str, list[float]]
