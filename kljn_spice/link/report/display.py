"""How the link's records show themselves in Python."""

from kljn_spice.link.report.description import describe_loop
from kljn_spice.link.report.numbers import rate
from kljn_spice.link.report.text.exchange import exchange_text
from kljn_spice.link.results.exchange import Exchange
from kljn_spice.link.results.result import Failure, Result, leading_row
from kljn_spice.link.results.sweep import Sweep
from kljn_spice.values.display import outline, summary


def result_outline(result: Result) -> str:
    """A run's length and its leading BER, or just the loop where there is no BER."""
    if not result.results:
        return describe_loop(result.design)
    row = leading_row(result.results)
    ber = rate(row.ber, row.ber_low, row.ber_high)
    return f"{result.bits:,} periods; {row.scheme}/{row.detector} has a BER of {ber}"


@outline.register
def _sweep_outline(sweep: Sweep) -> str:
    axes = ", ".join(sweep.vary) or "nothing"
    return f"{len(sweep.completed)} of {len(sweep.points)} points done, over {axes}"


@outline.register
def _failure_outline(failure: Failure) -> str:
    return failure.error[:200]


@summary.register
def _exchange_text(exchange: Exchange) -> str:
    return exchange_text(exchange, 32, "")


@outline.register
def _exchange_outline(exchange: Exchange) -> str:
    return f"{len(exchange.alice_key):,} key bits, of which {len(exchange.differences)} differ"
