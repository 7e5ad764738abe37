from .analytic.predictions import theory
from .api.bench.analyses import analyse
from .api.bench.samples import waveforms
from .api.bench.stimuli import write_stimulus
from .api.designing.budgets import budget
from .api.designing.optima import optimise
from .api.exchanges import exchange, transfer
from .api.netlist_export import write_netlist
from .api.runs import attack, load_sweeps, run, sweep, write_report
from .captures.files.capture import Capture
from .captures.files.reading import read_capture
from .design.design import Design
from .design.design_file import load_design
from .errors import InputError, SimulationError
from .eve.learning import Seen
from .protocol.detectors import FLAG
from .protocol.own_detectors import Own
from .report.figures.sweep import plot_sweep
from .results.bench import Analysis, Samples, Stimulus
from .results.designing import Budget, Optimum
from .results.result import Failure, Result
from .results.sweep import Sweep
from .version import __version__

__all__ = [
    "FLAG",
    "Analysis",
    "Budget",
    "Capture",
    "Design",
    "Failure",
    "InputError",
    "Optimum",
    "Own",
    "Result",
    "Samples",
    "Seen",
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
