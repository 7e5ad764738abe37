"""How another subject adds its own figures to a sweep's table, plots, page and CSV."""

from typing import Any

from kljn_spice.link.results.result import Result, Row
from kljn_spice.report.quantities import Quantity
from kljn_spice.sweeps.sweep import Sweep


class Supplement:
    """What a subject adds to the report of a sweep. This one adds nothing."""

    def quantities(self) -> dict[str, Quantity]:
        """What else can be plotted, by name."""
        return {}

    def cells(self, result: Result) -> dict[str, str]:
        """A point's cells in a further table, by heading."""
        return {}

    def values(self, result: Result, row: Row) -> dict[str, Any]:
        """Further values of the CSV, by column."""
        return {}

    def conditions(self, sweep: Sweep) -> list[str]:
        """What its figures hold for."""
        return []

    def conclusions(self, sweep: Sweep) -> list[str]:
        """What its figures show."""
        return []

    def caveats(self, sweep: Sweep) -> list[str]:
        """Why any of its figures are withheld, or too kind."""
        return []
