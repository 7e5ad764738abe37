"""The interface by which another package, such as secrecy, adds to a sweep's report."""

from typing import Any

from kljn_spice.link.results.result import Result, Row
from kljn_spice.report.quantities import Quantity
from kljn_spice.sweeps.sweep import Sweep


class Supplement:
    """Extra tables, plots, text and CSV columns for a sweep's report. This base class adds none."""

    def quantities(self) -> dict[str, Quantity]:
        """Extra quantities to plot, by name."""
        return {}

    def cells(self, result: Result) -> dict[str, str]:
        """The text that this supplement's table shows for one sweep point, by column heading."""
        return {}

    def values(self, result: Result, row: Row) -> dict[str, Any]:
        """Extra CSV values for one result row, by column name."""
        return {}

    def conditions(self, sweep: Sweep) -> list[str]:
        """Sentences that state the assumptions behind the numbers this supplement reports."""
        return []

    def conclusions(self, sweep: Sweep) -> list[str]:
        """Sentences that summarise the numbers this supplement adds to a sweep's report."""
        return []

    def caveats(self, sweep: Sweep) -> list[str]:
        """Sentences that say why any of this supplement's numbers are withheld or optimistic."""
        return []
