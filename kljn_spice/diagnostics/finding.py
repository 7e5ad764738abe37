"""What a run or a check has found, and the step at which findings join a result.

Whatever decides reads a finding's code and values, never its message. So rewording a message can
never change a number.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from kljn_spice.link.results.result import Result

# The keys of a result's `diagnosis`.
Cause = Literal[
    "transient", "levels", "samples", "thresholds", "edges", "model", "hardware", "instrument"
]


@dataclass(frozen=True)
class Finding:
    """One thing that was found. A finding that explains a result has a `cause`."""

    code: str
    message: str
    cause: Cause | None = None
    values: Mapping[str, Any] = field(default_factory=dict)


def remark(text: str) -> Finding:
    """What ngspice, the translator or a file's reader had to say, in their own words."""
    return Finding("remark", text)


def in_words(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(finding.message for finding in findings)


def drop_none(*findings: Finding | None) -> tuple[Finding, ...]:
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
            by_cause.setdefault(str(finding.cause), []).append(finding.message)
        return replace(
            self.result,
            verdict=" ".join(in_words(self.verdict)),
            diagnosis={cause: " ".join(texts) for cause, texts in by_cause.items()},
            warnings=in_words(self.warnings),
            next_step=self.next_step.message if self.next_step else None,
        )
