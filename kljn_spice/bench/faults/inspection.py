"""The record of the faults found in a capture, which each step of the inspection adds to."""

from dataclasses import dataclass, field, replace
from typing import Any

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.captures.silence import Measured
from kljn_spice.bench.faults.findings import reversed_probe
from kljn_spice.bench.generators.departures import matters
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.signals.response import Response
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.values.arrays import Floats, Ints


@dataclass
class Inspection:
    """Everything found out from a capture about the hardware and the instruments that recorded it.

    `design` is the hardware as fitted, and `periods` are corrected for the faults in `instrument`.

    `noise` is each probe's noise rms per recorded point, and `excess` the noise variance of the
    parties' readings beyond the design's. `unexplained` describes a mismatch that no fault fits.
    `broken` lists the secrecy assumptions, such as Gaussian noise, that are notably violated.
    `harmless_loss` is the fraction of Eve's equivocation that the minor violations could remove.

    `measured` holds the measured design parameters, such as the skew, even if they match the
    design. `are_tested` is True if the generators' signals could be recovered and tested.
    """

    design: Design
    periods: CapturedPeriods
    resistors: Ints
    noise: Floats
    excess: Floats
    hardware: list[Finding] = field(default_factory=list)
    instrument: list[Finding] = field(default_factory=list)
    wiring: list[Finding] = field(default_factory=list)
    unexplained: Finding | None = None
    broken: list[Finding] = field(default_factory=list)
    harmless_loss: float = 0.0
    measured: dict[str, Measured] = field(default_factory=dict)
    are_tested: bool = False
    has_one_recording: bool = False
    noise_at_edges: float = 0.0
    hum_phases: Floats | None = None
    # The changes to `design` that fit the capture best, but on evidence too thin to name them.
    likeliest: dict[str, Any] = field(default_factory=dict)

    @property
    def response(self) -> Response:
        return measure_response(simulated_circuit(self.design))

    def copy(self) -> "Inspection":
        changing: dict[str, Any] = {
            name: value.copy()
            for name, value in vars(self).items()
            if isinstance(value, list | dict)
        }
        return replace(self, **changing)

    def weigh(self, departure: Finding | None) -> bool:
        """Records a violation of the secrecy assumptions, and returns whether it is serious.

        A serious one, which could leak notably, is added to the list `broken`. For a minor one, the
        fraction of Eve's equivocation that it could remove is added to `harmless_loss`.
        """
        if departure and matters(departure):
            self.broken.append(departure)
            return True
        self.harmless_loss += departure.values["loss"] if departure else 0.0
        return False


def rewire(found: Inspection, reversed_probes: list[str], *, swapped_ends: bool = False) -> None:
    """Corrects `found` for reversed probes or swapped ends, and records the wiring mistake."""
    found.periods = found.periods.scaled(dict.fromkeys(reversed_probes, -1.0))
    wrong = {name for name in reversed_probes if name in found.periods.traces}
    for name in sorted(wrong):
        # Reversed twice, a probe is as it was given.
        if reversed_probe(name) in found.wiring:
            found.wiring.remove(reversed_probe(name))
        else:
            found.wiring.append(reversed_probe(name))
    if swapped_ends:
        found.resistors = found.resistors[:, ::-1]
        message = (
            "The capture fits only with Alice and Bob swapped, and is scored so. Check the "
            "probes and the sequence."
        )
        found.wiring.append(Finding("swapped_ends", message))
