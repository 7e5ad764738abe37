"""What goes out to a bench, and what comes of a capture."""

from dataclasses import dataclass, field
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.results.record import Record
from kljn_spice.link.results.result import Result
from kljn_spice.values.arrays import Floats


@dataclass(frozen=True)
class LowPass:
    """The Butterworth filter that each generator's DAC needs, by its corner in hertz.

    The link's margins with it and without are in dB. They are 0 for none, and None if not known.
    """

    frequency: float
    order: int
    margin: float | None = None
    margin_without: float | None = None


@dataclass(frozen=True, repr=False)
class Stimulus(Record):
    """What `write_stimulus` wrote. `signals` holds, by name, where each is and how large.

    A generator has the `rms` and the `peak` of its file in volts, and their ratio, the
    `crest_factor`. Its `rms_by_state` is the design's, before any ramp or DAC. `full_scale` is the
    voltage that a value of 1 in a generator's file stands for.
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
    """A capture, scored as a run is. Without a sequence it has no `results`.

    `capture` holds the channel of each of the `probes`, the `parties` that were scored, the `rate`,
    the `clock_error` as a share, the time of the `first_edge`, the sequence's `first_row`, counted
    from 0, and the `shares` of the periods at each level. `periods` is always filled in.

    `fitted` holds the parameters in which the hardware differs, so `design.replace(**fitted)` is
    the link as it was built. `leaks_more` is whether that leaks clearly more than the design.
    `measured` holds the 95% interval of the skew, the DC, the hum, and a fitted rolloff or DAC.

    The `margin` is predicted for the fitted design. `capture` has the `floor` in dB and the
    `bandwidth` that the recording itself reaches.
    """

    capture: dict[str, Any]
    fitted: dict[str, Any] = field(default_factory=dict)
    leaks_more: bool | None = None
    measured: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class CaptureView:
    """What the figure of a capture shows, each by probe.

    `traces` holds the first periods at `times`. `spectra` holds, by level, the measured and the
    predicted power density at `frequencies`. `thresholds` are in V² and A².
    """

    times: Floats
    traces: dict[str, Floats]
    frequencies: Floats
    spectra: dict[str, dict[str, tuple[Floats, Floats]]]
    thresholds: dict[str, list[float]]
