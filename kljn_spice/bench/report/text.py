"""Formats `Stimulus` and `Analysis` records as text reports."""

from pathlib import Path

from kljn_spice.bench.records import Analysis, Stimulus
from kljn_spice.report.text.layout import design_lines, labelled, paragraph, table
from kljn_spice.report.text.run import answer_parts, level_table
from kljn_spice.secrecy.report.description import describe_eve
from kljn_spice.secrecy.report.text import leak_parts
from kljn_spice.values import units
from kljn_spice.values.formatting import printable
from kljn_spice.values.units import format_quantity


def stimulus_text(stimulus: Stimulus, folder: Path) -> str:
    rows = []
    for name, signal in stimulus.signals.items():
        place = f"channel {signal['channel']}" if "channel" in signal else signal["file"]
        sizes = [""] * 4
        if "rms" in signal:
            sizes = [format_quantity(signal[key], units.VOLT, 3) for key in ("rms", "peak")]
            sizes = [
                format_quantity(signal["resistance"], units.OHM),
                *sizes,
                f"{signal['crest_factor']:.1f}",
            ]
        rows.append([name, place, *sizes])
    closed = format_quantity(stimulus.design.control_voltage, units.VOLT)
    scale = f"The files hold seconds and volts. A control is {closed} to close, and 0 V to open."
    if stimulus.file_format == "wav":
        scale = (
            "In stimulus.wav, a generator's full scale is "
            f"{format_quantity(stimulus.full_scale, units.VOLT)}. A control is at full scale to "
            "close its switch, and at 0 to open it. LTspice's chan= counts the channels from 0."
        )
    length = format_quantity(stimulus.duration, units.SECOND)
    rate = format_quantity(stimulus.rate, units.HERTZ, 6)
    start = (
        f"Wrote {stimulus.settings['bits']:,} periods, {length} at a rate of {rate}, into "
        f"{folder}, with their sequence.csv. {scale}"
    )
    headings = ["signal", "in", "behind", "rms", "peak", "crest factor"]
    source = "The rms and the peak are those of the files, after any ramp and DAC."
    parts = [paragraph(start), table(headings, rows), source, paragraph(_filter_advice(stimulus))]
    return "\n\n".join([*parts, labelled(design_lines(stimulus.design))])


def _filter_advice(stimulus: Stimulus) -> str:
    low_pass = stimulus.low_pass
    assert low_pass is not None
    corner = format_quantity(low_pass.frequency, units.HERTZ)
    text = (
        f"Play each generator through a Butterworth low-pass of order {low_pass.order} at "
        f"{corner}. A DAC's steps lie above the band, where the cable tells the ends apart: they "
        "cause no bit errors, but can give the whole key away."
    )
    if low_pass.margin is not None:
        text += f" The margin is {low_pass.margin:.0f} dB with that filter, and "
        text += f"{low_pass.margin_without:.0f} dB without."
    if not stimulus.design.has_dac:
        text += (
            " Time the switches for the filter's delay; with any --dac option, the files do that."
        )
    return text


def describe_capture(analysis: Analysis) -> str:
    probes = (f"{p.replace('_', '-')} = {name}" for p, name in analysis.capture["probes"].items())
    rate = format_quantity(analysis.capture["rate"], units.HERTZ)
    return printable(f"{analysis.bits:,} periods, sampled at {rate}; {', '.join(probes)}")


def _reach(analysis: Analysis) -> str:
    """Report text that gives the recording's own noise floor and bandwidth.

    If the analysis has a margin, the text also says that it is predicted, not measured.
    """
    floor, hertz = (
        analysis.capture["floor"],
        format_quantity(analysis.capture["bandwidth"], units.HERTZ, 3),
    )
    depth = "a floor that it is too slow to show" if floor is None else f"a floor of {floor:.0f} dB"
    text = f"The capture itself reaches {depth}, and a bandwidth of {hertz}."
    if analysis.margin:
        return f"The margin is predicted for the fitted design, and is not a measurement. {text}"
    return text


def analysis_text(analysis: Analysis) -> str:
    capture, parties = analysis.capture, analysis.capture["parties"]
    shares = ", ".join(f"{name} {share:.1%}" for name, share in capture["shares"].items())
    first = format_quantity(capture["first_edge"], units.SECOND, 6)
    row = (
        ""
        if capture["first_row"] is None
        else f", at period {capture['first_row'] + 1:,} of the sequence"
    )
    lines = {
        "capture": describe_capture(analysis),
        "clock": f"{1e6 * capture['clock_error']:+.0f} ppm; the first edge is at {first}{row}",
        "shares": shares,
        "Eve": describe_eve(analysis),
    }
    parts = [paragraph(analysis.verdict)]
    if analysis.results:
        parts = answer_parts(analysis)
        if len(parties) == 1:
            parts.insert(
                1,
                paragraph(
                    f"Only {parties[0].capitalize()} is scored. The other party is taken to read "
                    "rightly."
                ),
            )
    parts += [level_table(analysis), *(leak_parts(analysis) if analysis.attacks else [])]
    if analysis.attacks and analysis.design.ramp:
        parts.append(paragraph(_reach(analysis)))
    return "\n\n".join([*parts, labelled(design_lines(analysis.design, analysis.parts) | lines)])
