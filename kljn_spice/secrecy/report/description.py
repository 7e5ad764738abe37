"""Sentences for reports that describe Eve's equipment and a link's margin."""

from collections.abc import Sequence
from typing import Any

from kljn_spice.link.results.leaks import Margin
from kljn_spice.link.results.result import Result
from kljn_spice.values import units
from kljn_spice.values.units import format_quantity

_CAUSES = {
    "generators": "The generators' noise gives way first.",
    "thermal": "The parts' own thermal noise gives way first.",
    "charge": "The switches' injected charge gives way first.",
    "distortion": "Beyond that she sees the models' distortion, and nothing can be said.",
    "offset": "The DC in the loop gives way first.",
    "skew": "The clocks' skew gives way first.",
    "dac": "The DACs give way first.",
    "hum": "The hum gives way first.",
}
_PERFECT = {
    "skew": "one clock for both parties",
    "dac": "generators with no DACs",
    "rounding": "DACs that do not round",
    "offset": "no DC between the boards",
    "hum": "no hum",
    "charge": "switches that inject no charge",
}
# Typical noise densities of voltage probes, in V/√Hz.
INSTRUMENTS = {"8-bit oscilloscope": 1e-6, "audio interface": 3e-8, "low-noise amplifier": 1e-9}


def describe_eve(result: Result) -> str:
    """A description of the Eve whom a result's leak figures assume. Empty with no attack."""
    if result.eve is None:
        older = "the parties' own samples only, which miss what the edges leak"
        return older if result.attacks else ""
    return eve_in_words(result.eve)


def eve_in_words(eve: dict[str, Any]) -> str:
    speed = "the parties' rate" if eve["rate"] == 1 else f"{eve['rate']} times the parties' rate"
    scope = "edges included" if eve["edges"] else "steady state only"
    probes = ", ".join(eve["probes"]).replace("_", "-") if "probes" in eve else "both ends"
    text = f"{probes} at {speed}, SNR {eve['snr']:g} dB; {scope}"
    if "floor" in eve:
        widest = format_quantity(eve["bandwidth"], units.HERTZ)
        text += f"; and for secret rates, one with a floor of {eve['floor']:g} dB up to {widest}"
    return text


def describe_eves(results: Sequence[Result]) -> list[str]:
    """The distinct descriptions of Eve among the results."""
    return list(dict.fromkeys(filter(None, map(describe_eve, results))))


def describe_margin(margin: Margin | None) -> str:
    if margin is None:
        return ""
    eve = f"an Eve who sees up to {format_quantity(margin.bandwidth, units.HERTZ)}"
    if margin.limited_by == "edges":
        return f"This link has no margin, and so no secret rate. {margin.advice}"
    if margin.floor is None or margin.voltage_noise is None or margin.current_noise is None:
        text = (
            f"This link has no margin: {eve} passes {margin.max_leak:.0%} even at a floor of 0 dB."
        )
    else:
        volts = format_quantity(margin.voltage_noise, units.VOLTAGE_NOISE, 2)
        amperes = format_quantity(margin.current_noise, units.CURRENT_NOISE, 2)
        size = f"{'' if margin.limited_by else 'over '}{margin.floor:.0f} dB"
        verb = "stays under" if margin.limited_by in (None, "distortion") else "passes"
        text = (
            f"The margin is {size}: {eve} {verb} {100 * margin.max_leak:g}% with noise of {volts} "
            f"and {amperes}. {_by_instrument(margin.voltage_noise)}"
        )
    if margin.limited_by:
        text += f" {_CAUSES[margin.limited_by]} {margin.advice}"
    if margin.offset:
        left = "none" if margin.unmatched_floor is None else f"{margin.unmatched_floor:.0f} dB"
        volts = format_quantity(margin.offset, units.VOLT, 2)
        text += (
            f" That needs the models' offsets to cancel: with {volts} between them, it is {left}."
        )
    if held := margin.held:
        text += f" At --eve-floor {held.floor:g} dB she gets {held.success:.1%}."
    return text


def _by_instrument(voltage_noise: float) -> str:
    for name, noise in INSTRUMENTS.items():
        if noise < voltage_noise:
            density = format_quantity(noise, units.VOLTAGE_NOISE)
            return f"A typical {name}, at {density}, is quieter than that."
    return "That is quieter than a typical low-noise amplifier."


def describe_perfect(margin: Margin) -> str:
    perfect = ", ".join(_PERFECT[name] for name in margin.perfect)
    return f"The secrecy figures take as perfect what the design leaves out: {perfect}."


def margin_paragraphs(margin: Margin | None) -> list[str]:
    """Paragraphs that state the margin, and the assumptions behind it and the secret rates."""
    if margin is None:
        return []
    texts = [describe_margin(margin)]
    if margin.perfect:
        texts.append(describe_perfect(margin))
    if margin.probe_current:
        amperes = format_quantity(margin.probe_current, units.AMPERE, 2)
        texts.append(
            "These figures hold against a passive Eve only. With the same instruments, an Eve who "
            f"injects {amperes} reads 99%."
        )
    return texts
