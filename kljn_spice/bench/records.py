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

    `results` is empty unless the resistor sequence was given, but `periods` is always filled in.
    `capture` holds the channel of each of the `probes`, the `parties` that were scored, the sample
    `rate`, the fractional `clock_error`, the time of the `first_edge`, the sequence's `first_row`
    (counted from 0), and the fraction of periods at each level (`shares`).

    `fitted` holds the parameters in which the hardware differs, so `design.replace(**fitted)` is
    the link as built. `leaks_more` is whether the built link leaks clearly more than the design.
    `measured` holds the 95% interval of the skew, the DC, the hum, and a fitted rolloff or DAC.

    The `margin` is predicted for the fitted design. `capture` also has the `floor` in dB and the
    `bandwidth` that the recording itself reaches.
    """

    capture: dict[str, Any]
    fitted: dict[str, Any] = field(default_factory=dict)
    leaks_more: bool | None = None
    measured: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class CaptureView:
    """The data plotted in a capture's figure. Each dict is keyed by probe name.

    `traces` holds the first periods at `times`. `spectra` holds, by level, the measured and the
    predicted power density at `frequencies`. `thresholds` are in V² and A².
    """

    times: Floats
    traces: dict[str, Floats]
    frequencies: Floats
    spectra: dict[str, dict[str, tuple[Floats, Floats]]]
    thresholds: dict[str, list[float]]
