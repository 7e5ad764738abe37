"""Decides whether a design's secret rates and margin are valid. Every reported one passes here.

Secrecy *holds*, is *lost*, or is *unknown*. If lost, the rate is 0, because abrupt switching gives
the key away whatever else was found. If unknown, the rate is None, because an assumption behind it
may be false. A rate that holds may still be capped by a prediction of what Eve could learn.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

from kljn_spice.diagnostics.finding import Cause, Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import flat_models, models_of
from kljn_spice.link.results.leaks import KeyRow, Secrecy
from kljn_spice.link.results.result import Result
from kljn_spice.link.simulate.checks import CircuitChecks, checks_of
from kljn_spice.link.simulate.trials import Distortion
from kljn_spice.secrecy.doubt import clipping_probability
from kljn_spice.values.formatting import by_fraction

HOLDS, LOST, UNKNOWN = "holds", "lost", "unknown"
# The key in a result's diagnosis for the reason that no secret rate is given.
OBSTACLE: Cause = "model"
# Distortion above this fraction, half of Eve's default probe noise, may leak.
_TELLING_DISTORTION = 0.005
# With less, a distortion cannot be told from the solver's own error.
_MEASURABLE = 5e-4
_NOTABLE_CLIPPING = 1e-3


def withholding(reason: str, message: str, *, spares_margin: bool = False) -> Finding:
    """A finding that explains why no secret rate is given, with `reason` as its code.

    With `spares_margin`, the margin is still reported. That suits a fault that spoils only measured
    figures, since the margin is predicted.
    """
    return Finding(reason, message, OBSTACLE, {"spares_margin": spares_margin})


@dataclass(frozen=True)
class Judgement:
    """Whether a design's secrecy holds, is lost or is unknown, and the limits on its figures.

    `most_doubt` caps Eve's equivocation on a mixed period in bits, and `cap` names the cause, such
    as "clipping". `derating` scales a secret rate's lower bound, to allow for undetected leaks.
    Beyond a floor of `reach` dB, Eve would see distortion in users' models, which predictions omit.
    """

    is_lost: bool
    obstacle: Finding | None = None
    cap: str | None = None
    most_doubt: float = 1.0
    derating: float = 1.0
    reach: float = math.inf

    @property
    def state(self) -> str:
        if self.is_lost:
            return LOST
        return UNKNOWN if self.obstacle else HOLDS

    @property
    def allows_margin(self) -> bool:
        return self.obstacle is None or self.obstacle.values["spares_margin"]

    def withheld(self, obstacle: Finding | None) -> Self:
        """A copy that gives no secret rate because of `obstacle`. An earlier obstacle is kept."""
        return replace(self, obstacle=self.obstacle or obstacle)

    def capped(self, cap: str, doubt: float) -> Self:
        """A copy that limits Eve's equivocation to `doubt` bits, unless a tighter limit is set.

        `cap` names the cause of the limit, such as "clipping".
        """
        return replace(self, cap=cap, most_doubt=doubt) if doubt < self.most_doubt else self

    def rate(self, estimate: float | None) -> float | None:
        """The secret rate to report: `estimate` if secrecy holds, 0 if lost, None if unknown."""
        if estimate is None:
            return None
        return {HOLDS: estimate, LOST: 0.0, UNKNOWN: None}[self.state]

    def key(self, row: KeyRow) -> KeyRow:
        """One scheme's results, with secret rates set to 0 if secrecy is lost, None if unknown.

        If it is lost, `secret_bits_per_period` is left as it is, as a figure for the steady state.
        """
        return replace(
            row,
            secret_bits_per_period=None if self.state == UNKNOWN else row.secret_bits_per_period,
            net_secret_bits_per_period=self.rate(row.net_secret_bits_per_period),
            secret_rate=self.rate(row.secret_rate),
            secret_rate_low=self.rate(self.derating * (row.secret_rate_low or 0.0)),
            secret_rate_high=self.rate(row.secret_rate_high),
        )

    def record(self) -> Secrecy:
        """The judgement as the `Secrecy` record that is stored in a result."""
        if self.is_lost:
            return Secrecy(LOST, "edges")
        if self.obstacle:
            return Secrecy(UNKNOWN, self.obstacle.code)
        return Secrecy(HOLDS, None, self.cap, self.most_doubt if self.cap else None)


def judge(design: Design, checks: CircuitChecks | None = None) -> Judgement:
    """Judge secrecy from the design alone, before any run. `checks` are computed if not given."""
    obstacle, reach = None, math.inf
    if models_of(design):
        checks = checks or checks_of(design)
        obstacle = _beyond_eves_model(design, checks)
        if isinstance(checks.distortion, Distortion) and checks.distortion.shape > _MEASURABLE:
            reach = -20 * math.log10(checks.distortion.shape)
            if (design.eve_floor or 0) > reach:
                obstacle = obstacle or _better_attack_may_exist(
                    "distortion",
                    f"the models' distortion lies {reach:.0f} dB under the signal, and so above "
                    "--eve-floor",
                    spares_margin=True,
                )
    if design.board.dac and not design.board.dac.is_linear:
        obstacle = obstacle or _better_attack_may_exist(
            "dac", "the DACs are too coarse, or clip too often"
        )
    judgement = Judgement(not design.ramp, obstacle, reach=reach)
    if (clipping := clipping_probability(design)) > _NOTABLE_CLIPPING:
        return judgement.capped("clipping", 1 - clipping)
    return judgement


def _beyond_eves_model(design: Design, checks: CircuitChecks) -> Finding | None:
    """A finding if the user's models may be nonlinear or add signals that Eve's attacks ignore."""
    for slot, flat in flat_models(design).items():
        file = models_of(design)[slot].file
        if flat.varies:
            reason = f"{file} has a source that varies with time"
            return _better_attack_may_exist("varying_source", reason)
        if slot == "cable" and flat.asks_for_noise:
            reason = f"{file} has more noise than a passive cable"
            return _better_attack_may_exist("cable_noise", reason)
    if isinstance(checks.distortion, Exception):
        message = "the models' linearity could not be checked"
        return _better_attack_may_exist("unchecked_models", message)
    if checks.distortion.shape > _TELLING_DISTORTION:
        message = f"the models distort the signals by {by_fraction(checks.distortion.shape)}"
        return _better_attack_may_exist("distortion", message)
    return None


def secrecy_of(result: Result) -> Secrecy:
    """Whether a result's secrecy holds, is lost or is unknown, as a `Secrecy` record.

    Results saved by releases 1 to 3 have no such record, so it is inferred from their diagnosis.
    """
    return result.secrecy or Secrecy(UNKNOWN if OBSTACLE in result.diagnosis else HOLDS)


def _better_attack_may_exist(code: str, reason: str, *, spares_margin: bool = False) -> Finding:
    message = (
        f"No secret rate is given, because {reason}. These attacks take the circuit as linear and "
        "otherwise silent, so a better one may exist."
    )
    return withholding(code, message, spares_margin=spares_margin)
