"""Writes the waveform files with which hardware or another simulator can repeat a run."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kljn_spice.bench.captures.sequence import sequence_text
from kljn_spice.bench.drive import WAV_FILE, Playback, write_tables, write_wav
from kljn_spice.bench.files.reading import RATE
from kljn_spice.bench.records import LowPass, Stimulus
from kljn_spice.diagnostics.circuit_warnings import circuit_warnings
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import Finding, in_words
from kljn_spice.link.design.combinations import DAC_RATES
from kljn_spice.link.design.dac import USUAL_CORNER, USUAL_ORDER, dac_hertz
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.design.settings import STIMULUS_BITS, Settings
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.results.record import save_json
from kljn_spice.link.signals.custom_generators import custom_generator
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.link.simulate.engines import inputs_of_run
from kljn_spice.secrecy.judgement import judge
from kljn_spice.secrecy.margin import margin_floor
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Name, Parameter
from kljn_spice.values.units import HERTZ, format_quantity
from kljn_spice.values.user_code import Function

_FORMAT = Parameter("format", "csv", Name(("csv", "wav", "pwl")))
# The fewest points per sample at which linear interpolation loses under 1% of the power.
_FEWEST_POINTS = 7.5
_MAX_POINTS, _MAX_WAV_BYTES = 200_000_000, 2**32 - 100
CAVEAT = (
    "The sequence and the noise come from a seed, so they are for testing only. A real link needs "
    "a true source of randomness for both."
)


def write_stimulus(
    design: DesignOrPath,
    folder: str | os.PathLike[str],
    *,
    bits: int = STIMULUS_BITS,
    seed: int = 0,
    rate: float | str | None = None,
    format: str = "csv",
    generator: Function | str | None = None,
) -> Stimulus:
    """Write the waveforms that drive a bench: each generator, each switch, and `sequence.csv`.

    If the design has DACs, the files hold their codes in volts, at their rate.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    folder : path
        Where the files go. It is made if it does not exist.
    bits : int, default 200
        Clock periods to write.
    seed : int, default 0
        The noise and the resistors are those of `run` with this seed.
    rate : float or str, optional
        Points per second. By default 48 times the bandwidth.
    format : str, default "csv"
        "csv", "wav" or "pwl".
    generator : function, optional
        Replaces the Gaussian noise. It takes a `NoiseSource`, and returns volts.

    Returns
    -------
    Stimulus
        The files, with the rms and the peak of each generator.

    Raises
    ------
    InputError
        If a value cannot be used, or the files would be too large.
    OSError
        If a file cannot be written.

    Examples
    --------
    >>> write_stimulus(Design(bandwidth="1k"), "drive", bits=4).signals["alice_l"]["file"]
    'alice_l.csv'
    """
    design = as_design(design)
    check_protocol(design)
    settings = Settings(bits=bits, seed=seed, functions=custom_generator(generator))
    kind = _FORMAT.parse(format)
    path = Path(folder)
    hertz = RATE.parse(rate) or dac_hertz(design)
    if design.has_dac and not math.isclose(hertz, dac_hertz(design)):
        raise InputError("The design has DACs, whose rate the files have. Give --dac-rate instead.")
    hertz = float(math.ceil(hertz - 1e-6)) if kind == "wav" else hertz
    points = hertz * design.sample_time
    _check_size(design, settings.bits, points, kind)
    resistors, drawn = inputs_of_run(design, settings)
    drive = Playback(design, resistors, drawn[design.board.generators])
    peaks, sizes = drive.peaks_and_rms(points)
    # Rounded up to three digits, so that the figure which is printed is the exact one.
    full_scale = float(f"{peaks.max() * 1.005:.3g}") if kind == "wav" else 1.0

    path.mkdir(parents=True, exist_ok=True)
    if kind == "wav":
        write_wav(drive, points, path, full_scale)
    else:
        write_tables(drive, points, path, kind)
    (path / "sequence.csv").write_text(sequence_text(design, drive.resistors), encoding="ascii")
    signals: dict[str, dict[str, Any]] = {
        name: {"file": WAV_FILE, "channel": n} if kind == "wav" else {"file": f"{name}.{kind}"}
        for n, name in enumerate([*drive.voltages, *drive.controls], 1)
    }
    for number, (name, (side, own)) in enumerate(drive.generators.items()):
        party, peak, rms = design.board.parties[side], float(peaks[number]), float(sizes[number])
        state = party.drives.index(own) if len(party.drives) > 1 else -1
        signals[name] |= {"resistance": party.bank[state].resistance, "rms": rms, "peak": peak}
        signals[name] |= {"crest_factor": peak / rms if rms else 0.0, "rms_by_state": list(own.rms)}
    stimulus = Stimulus(
        design=design,
        settings={"bits": settings.bits, "seed": settings.seed},
        file_format=kind,
        rate=hertz,
        duration=settings.bits * design.clock_period,
        full_scale=full_scale,
        signals=signals,
        warnings=_warnings(design, points, kind),
        low_pass=_low_pass(design, hertz, settings),
    )
    save_json(stimulus, path / "stimulus.json")
    return stimulus


def _low_pass(design: Design, hertz: float, settings: Settings) -> LowPass:
    """The low-pass filter to put after each DAC: the design's, or else the default one.

    Where they can be predicted, it includes the link's margins in dB with and without the filter,
    for DACs that update at `hertz`.
    """
    order = design.dac_filter_order or USUAL_ORDER
    low_pass = LowPass(design.dac_filter or USUAL_CORNER * design.bandwidth, order)
    is_known = design.ramp and DAC_RATES[0] <= hertz / design.bandwidth <= DAC_RATES[1]
    if not is_known or settings.generator or not (judgement := judge(design)).allows_margin:
        return low_pass
    played = (design.replace(dac_rate=hertz, dac_filter_order=n) for n in (order, 0))
    floors = (margin_floor(each, settings.max_leak) or 0.0 for each in played)
    filtered, bare = (min(floor, judgement.reach) for floor in floors)
    return replace(low_pass, margin=filtered, margin_without=bare)


def _check_size(design: Design, bits: int, points: float, kind: str) -> None:
    if points < 1 - 1e-9:
        least = format_quantity(2 * design.bandwidth, HERTZ)
        raise InputError(f"--rate is below twice the bandwidth, {least}. Raise it.")
    count = bits * design.period_samples * points
    if count > _MAX_POINTS or design.period_samples * points > _MAX_POINTS / 20:
        raise InputError(
            f"Each signal would have {count:.3g} points, but the limit is {_MAX_POINTS:,}, and a "
            "twentieth of that in one period. Lower --bits or --rate."
        )
    frame = 12 * len(design.bank) + (3 if design.hum else 0)
    if kind == "wav" and frame * max(count, points / design.sample_time) > _MAX_WAV_BYTES:
        raise InputError(
            "A WAV file holds at most 4 GB, in all and per second. Lower --bits or --rate."
        )


def _warnings(design: Design, points: float, kind: str) -> tuple[str, ...]:
    # The controls are written at --control-voltage, so do not warn that the option has no effect.
    notes = list(design_warnings(design.replace(control_voltage=Design.control_voltage)))
    if not design.is_equilibrium:
        notes += circuit_warnings(checks_of(design))
    if points < _FEWEST_POINTS and not design.has_dac:
        notes.append(low_rate(1 - float(np.mean(np.sinc(np.linspace(0, 0.5 / points, 100)) ** 4))))
    if kind != "pwl" and 0 < design.board.switch.break_time * points < design.sample_time:
        message = "The break time is shorter than one point, so it lasts one point or none."
        notes.append(Finding("short_break", message))
    return in_words(notes)


def low_rate(loss: float) -> Finding:
    return Finding(
        "low_rate",
        f"At this --rate, a player that joins the points by straight lines loses "
        f"{loss:.1%} of the power. One with a reconstruction filter, such as a sound "
        "card, does not.",
    )
