from .api.analyses import analyse
from .api.designing import budget, limits, optimise
from .api.exchanges import exchange, transfer
from .api.reports import plot_sweep, write_report
from .api.runs import attack, inspect_party, predict, run, sweep
from .bench.files.capture import Capture
from .bench.files.reading import read_capture
from .bench.netlist_export import write_netlist
from .bench.records import Analysis, Stimulus
from .bench.stimulus import write_stimulus
from .designing.records import (
    Budget,
    CurvePoint,
    Effect,
    Limit,
    Optimum,
    Performance,
    Specification,
)
from .link.design.design import Design
from .link.design.design_file import load_design
from .link.protocol.custom_detectors import Own
from .link.protocol.detectors import FLAG
from .link.protocol.schemes import Flip, Scheme
from .link.results.exchange import Exchange
from .link.results.inspection import Inspection, Net
from .link.results.leaks import AttackRow, KeyRow, Margin, MarginPoint, Secrecy
from .link.results.result import Failure, Prediction, Result, Row
from .link.results.samples import Samples
from .link.signals.custom_generators import NoiseSource
from .link.theory.ideal_wire import theory
from .report.near_ideal import assert_near_ideal
from .secrecy.eve.learning import Seen
from .sweeps.crossings import Crossing
from .sweeps.finished_sweeps import load_sweeps
from .sweeps.sweep import Sweep
from .sweeps.waveforms import waveforms
from .values.errors import InputError, SimulationError
from .version import __version__

__all__ = [
    "FLAG",
    "Analysis",
    "AttackRow",
    "Budget",
    "Capture",
    "Crossing",
    "CurvePoint",
    "Design",
    "Effect",
    "Exchange",
    "Failure",
    "Flip",
    "InputError",
    "Inspection",
    "KeyRow",
    "Limit",
    "Margin",
    "MarginPoint",
    "Net",
    "NoiseSource",
    "Optimum",
    "Own",
    "Performance",
    "Prediction",
    "Result",
    "Row",
    "Samples",
    "Scheme",
    "Secrecy",
    "Seen",
    "SimulationError",
    "Specification",
    "Stimulus",
    "Sweep",
    "__version__",
    "analyse",
    "assert_near_ideal",
    "attack",
    "budget",
    "exchange",
    "inspect_party",
    "limits",
    "load_design",
    "load_sweeps",
    "optimise",
    "plot_sweep",
    "predict",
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
