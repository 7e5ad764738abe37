"""The Flip-KLJN paper's statements about its results, each beside our own value.

Unless a claim says otherwise, the values are exact theory on an ideal wire, with alpha = 10,
N = 100 and the jvcd detector. The paper gives neither its thresholds nor what a flag does to the
flip states. A statement that is true for only some such choices is reported as holding in part.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from scipy import optimize

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import USUAL_SCHEMES
from kljn_spice.link.protocol.readings import expectations
from kljn_spice.link.results.result import Prediction, Result
from kljn_spice.link.signals.ideal import ideal_moments
from kljn_spice.link.signals.waveforms import VOLTAGE
from kljn_spice.link.theory.ideal_wire import theory
from kljn_spice.link.theory.paper import gaussian_optimum
from kljn_spice.paper.experiments import FLAG_RULES, IDEAL
from kljn_spice.paper.state_machine import StateMachine
from kljn_spice.values.formatting import exact, times

# How far one of the paper's round figures may be from ours, as a fraction.
_ROUGHLY = 0.2
# The fraction of neighbouring pairs in which neither period is mixed.
_BOTH_UNMIXED = 0.25
_THRESHOLDS = ("nominal", "calibrated")


@dataclass(frozen=True)
class Claim:
    """What the paper says, what we find, and whether each part of the statement holds."""

    says: str
    found: str
    parts: tuple[bool, ...]


@cache
def _row(scheme: str, detector: str = "jvcd", **changes: Any) -> Prediction:
    return theory(Design(scheme=scheme, detector=detector, **changes))[0]


def _ber(scheme: str, detector: str = "jvcd", **changes: Any) -> float:
    return _row(scheme, detector, **changes).exact_ber or 0.0


def _discards(scheme: str, snr: float, thresholds: str) -> float:
    return _row(scheme, snr=snr, thresholds=thresholds).exact_discarded or 0.0


def _near(ours: float, theirs: float) -> bool:
    return abs(ours - theirs) <= _ROUGHLY * theirs


def _falls(values: Iterable[float]) -> bool:
    return all(earlier > later for earlier, later in itertools.pairwise(values))


def _by(cases: Mapping[str, str]) -> str:
    return " ".join(f"With {name}: {text}." for name, text in cases.items())


def _samples_for(target: float, rule: str) -> int:
    """The smallest N, from 10 up, at which Flip's exact BER meets `target`, for on_flag=`rule`."""
    return next(n for n in itertools.count(10) if _ber("flip", samples=n, on_flag=rule) <= target)


def _alpha_for(target: float, rule: str) -> float:
    def excess(alpha: float) -> float:
        return math.log(_ber("flip", alpha=alpha, on_flag=rule) / target)

    return float(optimize.brentq(excess, 2, 50))


def _trends() -> Claim:
    by_samples = [_ber("flip", samples=n) for n in (25, 50, 100)]
    by_alpha = [_ber("flip", alpha=alpha) for alpha in (5, 10, 20)]
    alone = _ber("flip", "voltage")
    return Claim(
        "The BER falls with N and with alpha, and jvcd is far better than the voltage alone",
        f"Flip has {', '.join(exact(x, 2) for x in by_samples)} at N = 25, 50, 100, and "
        f"{', '.join(exact(x, 2) for x in by_alpha)} at alpha = 5, 10, 20. The voltage alone gives "
        f"{exact(alone, 2)}.",
        (_falls(by_samples), _falls(by_alpha), _ber("flip") < alone / 100),
    )


def _formula() -> Claim:
    def ratio(samples: int, **thresholds: float) -> float:
        row = _row("flip", "voltage", samples=samples, **thresholds)
        return (row.paper_ber or 0) / (row.exact_ber or 1)

    own = {samples: gaussian_optimum(10, samples) for samples in (100, 200)}
    at_ours = [ratio(samples) for samples in own]
    at_its_own = [ratio(samples, **thresholds) for samples, thresholds in own.items()]
    best = expectations(IDEAL, ideal_moments(IDEAL))[0].thresholds[VOLTAGE, :, 0]
    return Claim(
        "Theory and simulation are consistent",
        f"At the thresholds that are truly best (beta = {best[0]:.3f}, kappa = {best[1]:.3f}), its "
        f"Gaussian formula gives {times(at_ours[0])} times Flip's exact BER with the voltage "
        f"detector at N = 100, and {times(at_ours[1])} times at 200, where the paper stops. "
        f"At the formula's own best "
        f"(beta = {own[100]['beta']:.3f} and {own[200]['beta']:.3f}) it gives "
        f"{times(at_its_own[0])} and {times(at_its_own[1])} times the exact BER there.",
        tuple(_near(factor, 1) for factor in (*at_ours, *at_its_own)),
    )


def _propagation(machine: StateMachine) -> Claim:
    length = machine.length or math.nan
    return Claim(
        "Errors propagate for two bits on average, or in another place, for four",
        f"On ngspice, {machine.bursts:,} mismatches lasted {length:.2f} periods on average. Both "
        f"parties misread in each, which makes {2 * length:.1f} wrong bits in all.",
        (_near(length, 2), _near(2 * length, 4)),
    )


def _more_samples() -> Claim:
    needed = {
        rule: [_samples_for(_ber("classic", samples=n), rule) for n in (25, 45)]
        for rule in FLAG_RULES
    }
    return Claim(
        "Flip needs N = 40 and 75 to match classic at 25 and 45",
        _by({rule: "{} and {}".format(*pair) for rule, pair in needed.items()}),
        tuple(all(map(_near, pair, (40, 75))) for pair in needed.values()),
    )


def _one_in_a_million() -> Iterator[Claim]:
    needed = {rule: _samples_for(1e-6, rule) for rule in FLAG_RULES}
    yield Claim(
        "The BER is below 1e-6 after N = 75",
        _by({rule: f"from N = {samples}" for rule, samples in needed.items()}),
        tuple(samples <= 75 for samples in needed.values()),
    )
    corner = {rule: _ber("flip", on_flag=rule) for rule in FLAG_RULES}
    yield Claim(
        "It is below 1e-6 for alpha > 10 and N > 100",
        _by({rule: f"{exact(ber, 2)} at that corner" for rule, ber in corner.items()}),
        tuple(ber < 1e-6 for ber in corner.values()),
    )


def _more_alpha() -> Claim:
    added = {
        rule: [_alpha_for(_ber("classic", alpha=alpha), rule) - alpha for alpha in (5, 6, 7)]
        for rule in FLAG_RULES
    }
    return Claim(
        "Flip matches classic at alpha = 5, 6, 7 by adding 2, 3, 5",
        _by({rule: ", ".join(f"{x:.1f}" for x in more) for rule, more in added.items()}),
        tuple(fits for more in added.values() for fits in map(_near, more, (2, 3, 5))),
    )


def _gap() -> Claim:
    both = {
        rule: [
            (_ber("flip", samples=n, on_flag=rule), _ber("classic", samples=n)) for n in (100, 200)
        ]
        for rule in FLAG_RULES
    }
    ratios = {rule: [flip / classic for flip, classic in bers] for rule, bers in both.items()}
    differences = [_falls(flip - classic for flip, classic in bers) for bers in both.values()]
    return Claim(
        "The gap between Flip and classic shrinks with N",
        f"From N = 100 to 200, their difference {'falls' if all(differences) else 'grows'}. "
        + _by(
            {r: "their ratio is {}, and then {}".format(*map(times, x)) for r, x in ratios.items()}
        ),
        (*differences, *(late < (1 - _ROUGHLY) * early for early, late in ratios.values())),
    )


def _floor() -> Claim:
    high, higher = (_ber("flip", "voltage", alpha=alpha) for alpha in (1e3, 1e4))
    joint = {rule: _ber("flip", alpha=20, on_flag=rule) for rule in FLAG_RULES}
    return Claim(
        "The voltage alone has an error floor, which jvcd takes below 1e-10",
        f"However large alpha is, Flip keeps {exact(higher, 2)} with the voltage alone. "
        + _by({rule: f"jvcd has {exact(ber, 2)} at alpha = 20" for rule, ber in joint.items()}),
        (_near(higher, high), *(ber < 1e-10 for ber in joint.values())),
    )


def _noise() -> Claim:
    snrs = (0, 8, 16, 24)
    bers = {t: [_ber("flip", snr=snr, thresholds=t) for snr in snrs] for t in _THRESHOLDS}
    by_alpha = [_ber("flip", snr=10, alpha=a, thresholds="calibrated") for a in (5, 10, 15)]
    return Claim(
        "The BER falls with the SNR, and a larger alpha helps",
        f"At {', '.join(map(str, snrs))} dB. "
        + _by({f"{t} thresholds": ", ".join(exact(x, 2) for x in v) for t, v in bers.items()})
        + " Nominal thresholds turn the errors of a low SNR into flags. At 10 dB with calibrated "
        + f"thresholds, alpha = 5, 10, 15 give {', '.join(exact(x, 2) for x in by_alpha)}.",
        (*map(_falls, bers.values()), _falls(by_alpha)),
    )


def _dropped() -> Iterator[Claim]:
    quiet = {t: _discards("flip", 16, t) for t in _THRESHOLDS}
    yield Claim(
        "Flip discards under 10% beyond 16 dB",
        _by({f"{t} thresholds": f"{share:.1%} at 16 dB" for t, share in quiet.items()}),
        tuple(share < 0.1 for share in quiet.values()),
    )
    at_ten = {t: [_discards(scheme, 10, t) for scheme in USUAL_SCHEMES] for t in _THRESHOLDS}
    yield Claim(
        "At 10 dB, Flip discards about 30%, and classic about 55%",
        _by({f"{t} thresholds": "{:.0%} and {:.0%}".format(*v) for t, v in at_ten.items()}),
        tuple(fits for shares in at_ten.values() for fits in map(_near, shares, (0.3, 0.55))),
    )
    least = {
        scheme: min(range(4, 31, 2), key=partial(_discards, scheme, thresholds="nominal"))
        for scheme in USUAL_SCHEMES
    }
    yield Claim(
        "The discards are least near 16 dB for Flip, and near 10 dB for classic",
        "From 4 to 30 dB with nominal thresholds, Flip's are least at {} dB, and classic's at {} "
        "dB.".format(*least.values()),
        tuple(map(_near, least.values(), (16, 10))),
    )
    noisy = {t: _row("flip", snr=4, thresholds=t) for t in _THRESHOLDS}
    texts = {
        f"{t} thresholds": f"{row.exact_discarded:.0%}, at a BER of {exact(row.exact_ber, 2)}"
        for t, row in noisy.items()
    }
    yield Claim(
        "Below 10 dB, both schemes discard too much to be effective",
        f"Flip's discards at 4 dB. {_by(texts)}",
        tuple((row.exact_discarded or 0) > 0.5 for row in noisy.values()),
    )


def _secrecy(attacked: Result, machine: StateMachine) -> Iterator[Claim]:
    flip, classic = (next(k for k in attacked.keys if k.scheme == s) for s in USUAL_SCHEMES)
    one, neighbours = flip.bit_success or math.nan, flip.neighbour_xor_success or math.nan
    overall = _BOTH_UNMIXED * neighbours + (1 - _BOTH_UNMIXED) / 2
    yield Claim(
        "L/L and H/H periods are secure too",
        f"With ramps, Eve guesses {one:.0%} of Flip's key bits, one at a time. But she reads those "
        f"periods from the level. In a quarter of neighbouring pairs both periods are L/L or H/H, "
        f"and there she gets {neighbours:.0%} of the XORs of the two bits. If she guesses the "
        f"others blindly, that makes {overall:.1%} over all pairs.",
        (one < 0.55, neighbours < 0.55),
    )
    yield Claim(
        "Two-way data is secure, once it is scrambled",
        f"The level tells Eve Alice's bit XOR Bob's in {machine.xor_success:.0%} of the periods. A "
        "public scrambler does not hide that, so one known stream gives her the other.",
        (machine.xor_success < 0.55,),
    )
    secret = [key.secret_bits_per_period or math.nan for key in (flip, classic)]
    yield Claim(
        "Flip doubles the key rate, at the same security",
        f"With ramps, a period gives Flip {flip.key_bits_per_period:.2f} key bits and classic "
        f"{classic.key_bits_per_period:.2f}. Of those, {secret[0]:.2f} and {secret[1]:.2f} are "
        "secret. So the key rate doubles, and the secret rate does not.",
        (
            _near(flip.key_bits_per_period, 2 * classic.key_bits_per_period),
            _near(secret[0], 2 * secret[1]),
        ),
    )


def check_claims(machine: StateMachine, attacked: Result) -> tuple[Claim, ...]:
    """Check each of the paper's claims. `attacked` is a run with Eve on a ramped ideal wire."""
    return (
        *(_trends(), _formula(), _propagation(machine), _more_samples(), *_one_in_a_million()),
        *(_more_alpha(), _gap(), _floor(), _noise(), *_dropped(), *_secrecy(attacked, machine)),
    )
