"""What the checks of a circuit can find: a long transient, ringing, distortion and the like."""

from dataclasses import dataclass

from kljn_spice.link.design.generators import GeneratorRms
from kljn_spice.link.engines.edge_steps import Ringing
from kljn_spice.link.engines.trials import LONGEST, Settling
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.report.numbers import by_share, times
from kljn_spice.spice.power_on import Steadiness
from kljn_spice.values.units import HERTZ, VOLT, format_quantity


def _of(share: float) -> str:
    return f"{share:.1%} of" if share < 1 else f"{times(share)} times"


@dataclass(frozen=True)
class LongTransient(Finding):
    cause = "transient"
    guard: int
    settling: Settling

    def words(self) -> str:
        advice = f"--guard {self.settling.guard} would do."
        if self.settling.guard is None:
            advice = f"It has not died away after {LONGEST} samples; lower --bandwidth."
        return (
            f"The switching transient outlasts the guard of {self.guard} samples: in the measured "
            f"window it carries {_of(self.settling.excess)} the settled level. {advice}"
        )


@dataclass(frozen=True)
class UnknownTransient(Finding):
    cause = "transient"
    error: Exception

    def words(self) -> str:
        return f"The switching transient could not be measured: {self.error}"


@dataclass(frozen=True)
class DampedRinging(Finding):
    """Ringing that the solver damps. With a user's model, it is only that of a stand-in."""

    ringing: Ringing
    is_certain: bool

    def words(self) -> str:
        return (
            f"After each switching edge the cable {'rings' if self.is_certain else 'may ring'} at "
            f"{format_quantity(self.ringing.hertz, HERTZ, 2)}, and still has "
            f"{_of(self.ringing.size)} the signal's rms when the guard ends. That is too fast for "
            "the solver's step, so it is damped, as an instrument's filter would damp it. "
            f"Unfiltered instruments need --guard {self.ringing.guard}."
        )


@dataclass(frozen=True)
class UnresolvedRinging(Finding):
    residue: float

    def words(self) -> str:
        return (
            "The solver can neither follow nor fully damp the ringing after each switching edge, "
            f"so a measured sample may be wrong by {_of(self.residue)} the signal's rms. Raise "
            "--guard or --temperature, or lower --bandwidth."
        )


@dataclass(frozen=True)
class UnsteadyCircuit(Finding):
    steadiness: Steadiness

    def words(self) -> str:
        what = "could not be shown to stay at its operating point"
        if self.steadiness is Steadiness.LEAVES:
            what = "does not stay at its operating point, and may oscillate"
        return f"The circuit {what}, so predictions and the linear engine may not hold."


@dataclass(frozen=True)
class NotLinear(Finding):
    share: float
    has_edges: bool

    def words(self) -> str:
        affected = "predicted levels, calibrated thresholds and Eve's tests"
        if not self.has_edges:
            affected = "all results of the linear engine. Use --engine ngspice"
        return (
            "The circuit is not linear at this signal level, or has a source of its own: a "
            f"transient differs from the AC response by {by_share(self.share)}. That affects "
            f"{affected}."
        )


@dataclass(frozen=True)
class UnknownLinearity(Finding):
    error: Exception

    def words(self) -> str:
        return f"The circuit's linearity could not be checked: {self.error}"


@dataclass(frozen=True)
class UnsimulatedNoise(Finding):
    share: float

    def words(self) -> str:
        return (
            f"The models' own noise would raise a level by {by_share(self.share)}, but it is not "
            "simulated. Raise --temperature, or use the built-in cable and switches, which have "
            "theirs."
        )


@dataclass(frozen=True)
class UnknownNoise(Finding):
    error: Exception

    def words(self) -> str:
        return f"The models' own noise could not be checked: {self.error}"


@dataclass(frozen=True)
class CancelledOffset(Finding):
    volts: float

    def words(self) -> str:
        volts = format_quantity(self.volts, VOLT, 2)
        return (
            f"A model has an offset of {volts}, and any secrecy figure rests on the other party's "
            "equal copy cancelling it. Real parts are not equal: give the difference with "
            "--dc-offset, or with --model-param bob.NAME=VALUE."
        )


@dataclass(frozen=True)
class UnbalancedLoop(Finding):
    """Generators that let LH and HL differ. `balanced` holds those that would not."""

    balanced: GeneratorRms
    by_models: bool

    def words(self) -> str:
        cause = "These generators do not balance the loop, so LH and HL differ and Eve can tell."
        if self.by_models:
            cause = (
                "--vmg allows only for the resistance of built-in parts, so this link leaks "
                "through that of your models."
            )
        alice, bob = (",".join(f"{x:.6g}" for x in own) for own in self.balanced)
        return (
            f"{cause} To mend it, give --alice-generators {alice} --bob-generators {bob}, in place "
            "of any --vmg, --generator-rms or --temperature."
        )
