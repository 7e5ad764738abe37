"""The one judgement of secrecy, which every public secret rate and margin passes.

A figure *holds*, is *lost*, or is *unknown*. A lost rate is 0, because abrupt switching gives the
key away whatever else was found. An unknown one is None, because something that it assumes may not
be so. One that holds may still be capped by an Eve who is only predicted.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import flat_models, models_of
from kljn_spice.link.engines.trials import Distortion
from kljn_spice.link.findings.circuit_checks import CircuitChecks, checks_of
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.report.numbers import by_share
from kljn_spice.link.results.leaks import KeyRow, Secrecy
from kljn_spice.link.results.result import Result
from kljn_spice.secrecy.doubt import clipping_chance

HOLDS, LOST, UNKNOWN = "holds", "lost", "unknown"
# Half the noise of the usual Eve's probes.
_TELLING_DISTORTION = 0.005
# With less, a distortion cannot be told from the solver's own error.
_MEASURABLE = 5e-4
_NOTABLE_CLIPPING = 1e-3


class Obstacle(Finding):
    """A reason to withhold a secret rate. Its `name` is the reason that a result carries."""

    cause = "model"
    name: ClassVar[str]
    # The margin is predicted, so it survives a reason that only spoils what was measured.
    spares_margin: ClassVar[bool] = False


@dataclass(frozen=True)
class Judgement:
    """What may be said of a design's secrecy.

    `most_doubt` is the bits that a mixed period hides from the predicted Eve whom `cap` names.
    `derating` is the share of a rate's lower bound that is left after what could have gone unseen.
    Beyond a floor of `reach` dB she would see the models' distortion, which no prediction has.
    """

    is_lost: bool
    obstacle: Obstacle | None = None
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
        return self.obstacle is None or self.obstacle.spares_margin

    def withheld(self, obstacle: Obstacle | None) -> Self:
        """This judgement with an obstacle, unless it already has one."""
        return replace(self, obstacle=self.obstacle or obstacle)

    def capped(self, cap: str, doubt: float) -> Self:
        """This judgement, held to a predicted doubt if that is less."""
        return replace(self, cap=cap, most_doubt=doubt) if doubt < self.most_doubt else self

    def rate(self, estimate: float | None) -> float | None:
        """A secret rate or one of its bounds, as it may be given."""
        if estimate is None:
            return None
        return {HOLDS: estimate, LOST: 0.0, UNKNOWN: None}[self.state]

    def key(self, row: KeyRow) -> KeyRow:
        """A key's row, as it may be given. A lost key keeps its figure for the settled circuit."""
        return replace(
            row,
            secret_bits_per_period=None if self.state == UNKNOWN else row.secret_bits_per_period,
            net_secret_bits_per_period=self.rate(row.net_secret_bits_per_period),
            secret_rate=self.rate(row.secret_rate),
            secret_rate_low=self.rate(self.derating * (row.secret_rate_low or 0.0)),
            secret_rate_high=self.rate(row.secret_rate_high),
        )

    def record(self) -> Secrecy:
        """The judgement as a result carries it."""
        if self.is_lost:
            return Secrecy(LOST, "edges")
        if self.obstacle:
            return Secrecy(UNKNOWN, self.obstacle.name)
        return Secrecy(HOLDS, None, self.cap, self.most_doubt if self.cap else None)


def judge(design: Design, checks: CircuitChecks | None = None) -> Judgement:
    """What the design alone allows. `checks` are those of its circuit, if the caller has them."""
    obstacle, reach = None, math.inf
    if models_of(design):
        checks = checks or checks_of(design)
        obstacle = _beyond_eves_model(design, checks)
        if isinstance(checks.distortion, Distortion) and checks.distortion.shape > _MEASURABLE:
            reach = -20 * math.log10(checks.distortion.shape)
            if (design.eve_floor or 0) > reach:
                obstacle = obstacle or VisibleDistortion(reach)
    if design.board.dac and not design.board.dac.is_linear:
        obstacle = obstacle or CoarseDacs()
    judgement = Judgement(not design.ramp, obstacle, reach=reach)
    if (clipping := clipping_chance(design)) > _NOTABLE_CLIPPING:
        return judgement.capped("clipping", 1 - clipping)
    return judgement


def _beyond_eves_model(design: Design, checks: CircuitChecks) -> Obstacle | None:
    """Why an Eve who takes the circuit as linear and otherwise silent may miss a leak."""
    for slot, flat in flat_models(design).items():
        if flat.varies:
            return VaryingSource(models_of(design)[slot].file)
        if slot == "cable" and flat.asks_for_noise:
            return NoisyCable(models_of(design)[slot].file)
    if isinstance(checks.distortion, Exception):
        return UncheckedModels()
    if checks.distortion.shape > _TELLING_DISTORTION:
        return DistortingModels(checks.distortion.shape)
    return None


def secrecy_of(result: Result) -> Secrecy:
    """A result's judgement. One that releases 1 to 3 stored shows it only by its diagnosis."""
    return result.secrecy or Secrecy(UNKNOWN if Obstacle.cause in result.diagnosis else HOLDS)


def _better_attack_may_exist(reason: str) -> str:
    return (
        f"No secret rate is given, because {reason}. These attacks take the circuit as linear and "
        "otherwise silent, so a better one may exist."
    )


@dataclass(frozen=True)
class VaryingSource(Obstacle):
    name = "varying_source"
    file: str

    def words(self) -> str:
        return _better_attack_may_exist(f"{self.file} has a source that varies with time")


@dataclass(frozen=True)
class NoisyCable(Obstacle):
    name = "cable_noise"
    file: str

    def words(self) -> str:
        return _better_attack_may_exist(f"{self.file} has more noise than a passive cable")


@dataclass(frozen=True)
class VisibleDistortion(Obstacle):
    name = "distortion"
    spares_margin = True
    reach: float

    def words(self) -> str:
        return _better_attack_may_exist(
            f"the models' distortion lies {self.reach:.0f} dB under the signal, and so above "
            "--eve-floor"
        )


class CoarseDacs(Obstacle):
    name = "dac"

    def words(self) -> str:
        return _better_attack_may_exist("the DACs are too coarse, or clip too often")


class OwnNoise(Obstacle):
    name = "generator"

    def words(self) -> str:
        return (
            "No secret rate or margin is given, because both take the noise as Gaussian, and your "
            "generator's may not be. A better attack than these may exist."
        )


class UncheckedModels(Obstacle):
    name = "unchecked_models"

    def words(self) -> str:
        return _better_attack_may_exist("the models' linearity could not be checked")


@dataclass(frozen=True)
class DistortingModels(Obstacle):
    name = "distortion"
    share: float

    def words(self) -> str:
        return _better_attack_may_exist(f"the models distort the signals by {by_share(self.share)}")


class UnpredictedErrors(Obstacle):
    """A rate that rests on a predicted BER, where the ADCs are too coarse or clip too much."""

    name = "adc"
    spares_margin = True

    def words(self) -> str:
        return "No secret rate is predicted, because the ADCs are too far from linear."
