"""Circuit-level simulation of KLJN and Flip-KLJN key exchange.

The public interface is what `__all__` lists. Each name is imported on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kljn_spice.version import __version__

if TYPE_CHECKING:
    from kljn_spice.analytic.predictions import theory
    from kljn_spice.captures.files.capture import Capture
    from kljn_spice.captures.files.reading import read_capture
    from kljn_spice.design.design import Design
    from kljn_spice.design.design_file import load_design
    from kljn_spice.errors import InputError, SimulationError
    from kljn_spice.report.figures.sweep import plot_sweep
    from kljn_spice.results.bench import Analysis, Samples, Stimulus
    from kljn_spice.results.budget import Budget
    from kljn_spice.results.optimum import Optimum
    from kljn_spice.results.result import Failure, Result
    from kljn_spice.results.sweep import Sweep
    from kljn_spice.study.bench.analyses import analyse
    from kljn_spice.study.bench.samples import waveforms
    from kljn_spice.study.bench.stimuli import write_stimulus
    from kljn_spice.study.designing.budgets import budget
    from kljn_spice.study.designing.optima import optimise
    from kljn_spice.study.exchanges import exchange, transfer
    from kljn_spice.study.netlist_export import write_netlist
    from kljn_spice.study.reports import write_report
    from kljn_spice.study.runs import attack, run
    from kljn_spice.study.sweeps import load_sweeps, sweep

__all__ = [
    "Analysis",
    "Budget",
    "Capture",
    "Design",
    "Failure",
    "InputError",
    "Optimum",
    "Result",
    "Samples",
    "SimulationError",
    "Stimulus",
    "Sweep",
    "__version__",
    "analyse",
    "attack",
    "budget",
    "exchange",
    "load_design",
    "load_sweeps",
    "optimise",
    "plot_sweep",
    "read_capture",
    "run",
    "sweep",
    "theory",
    "transfer",
    "waveforms",
    "write_netlist",
    "write_report",
    "write_stimulus",
]

_HOMES = {
    "analytic.predictions": ("theory",),
    "design.design": ("Design",),
    "design.design_file": ("load_design",),
    "errors": ("InputError", "SimulationError"),
    "report.figures.sweep": ("plot_sweep",),
    "results.result": ("Failure", "Result"),
    "results.sweep": ("Sweep",),
    "results.budget": ("Budget",),
    "results.optimum": ("Optimum",),
    "study.designing.budgets": ("budget",),
    "study.designing.optima": ("optimise",),
    "captures.files.capture": ("Capture",),
    "captures.files.reading": ("read_capture",),
    "results.bench": ("Analysis", "Samples", "Stimulus"),
    "study.bench.analyses": ("analyse",),
    "study.bench.samples": ("waveforms",),
    "study.bench.stimuli": ("write_stimulus",),
    "study.exchanges": ("exchange", "transfer"),
    "study.netlist_export": ("write_netlist",),
    "study.reports": ("write_report",),
    "study.runs": ("attack", "run"),
    "study.sweeps": ("load_sweeps", "sweep"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
