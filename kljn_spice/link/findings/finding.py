"""Findings as data, and the one step at which they become a result's sentences.

A finding's class is its kind, and its fields are its values. Whatever decides reads those. Only
`words` makes a sentence, so rewording one can never change a number.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

from kljn_spice.link.results.result import Result


class Finding(ABC):
    """Something that a run or a check has found."""

    # Its key in a result's `diagnosis`, if it is a cause.
    cause: ClassVar[str] = ""
    # Whether it says that all is well, which a fault found by other means takes back.
    reassures: ClassVar[bool] = False

    @abstractmethod
    def words(self) -> str: ...


@dataclass(frozen=True)
class Remark(Finding):
    """What ngspice, the translator or a file's reader had to say, in their own words."""

    text: str

    def words(self) -> str:
        return self.text


def in_words(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(finding.words() for finding in findings)


def found(*findings: Finding | None) -> tuple[Finding, ...]:
    """The findings among some checks' outcomes, of which None found nothing."""
    return tuple(finding for finding in findings if finding)


@dataclass(frozen=True)
class Draft:
    """A result that has all its numbers, and whose findings are not yet worded."""

    result: Result
    verdict: tuple[Finding, ...] = ()
    causes: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()
    next_step: Finding | None = None

    def worded(self) -> Result:
        by_cause: dict[str, list[str]] = {}
        for finding in self.causes:
            by_cause.setdefault(finding.cause, []).append(finding.words())
        return replace(
            self.result,
            verdict=" ".join(in_words(self.verdict)),
            diagnosis={cause: " ".join(texts) for cause, texts in by_cause.items()},
            warnings=in_words(self.warnings),
            next_step=self.next_step.words() if self.next_step else None,
        )
