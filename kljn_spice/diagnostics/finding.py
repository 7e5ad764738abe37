"""Findings (coded messages from a run or a check), and the draft that writes them into a result.

Logic reads only a finding's code and values, so rewording its message never changes a number.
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
    """A diagnostic message with a machine-readable `code`.

    If it explains why a result differs from theory, `cause` is its category, such as "transient".
    """

    code: str
    message: str
    cause: Cause | None = None
    values: Mapping[str, Any] = field(default_factory=dict)


def remark(text: str) -> Finding:
    """A finding that quotes a message from ngspice, the netlist translator or a file reader."""
    return Finding("remark", text)


def in_words(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(finding.message for finding in findings)


def drop_none(*findings: Finding | None) -> tuple[Finding, ...]:
    """The given findings as a tuple, without the None of each check that found nothing."""
    return tuple(finding for finding in findings if finding)


@dataclass(frozen=True)
class Draft:
    """A result whose numbers are final, with findings that are not yet written into it.

    `worded` returns the result with the findings' messages in its text fields.
    """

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
