"""One design's run, which is a sweep of one point."""

from dataclasses import replace

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.result import Failure, Result
from kljn_spice.link.results.snapshot import Snapshot
from kljn_spice.link.results.sweep import Sweep
from kljn_spice.link.scheduling.options import RunOptions
from kljn_spice.link.scheduling.sweep_runner import run_points, run_sweep
from kljn_spice.link.simulation.listener import Listener
from kljn_spice.link.simulation.snapshot import take_snapshot
from kljn_spice.values.errors import SimulationError


def run_design(
    design: Design, settings: Settings, options: RunOptions, listener: Listener | None = None
) -> Result:
    """The design's result. A failure is raised, where a sweep would record it."""
    (outcome,) = run_sweep(
        Sweep(design, {}, settings.to_dict()), settings, options, listener
    ).points
    return _succeeded(outcome)


def run_with_snapshot(
    design: Design, settings: Settings, options: RunOptions, listener: Listener | None = None
) -> tuple[Result, Snapshot]:
    """The result, and what its figure shows. That needs the tally, which a stored result lacks."""
    plan, options = Sweep(design, {}, settings.to_dict()), replace(options, reuse_results=False)
    (point,) = run_points(plan, settings, options, listener)
    result = _succeeded(point.outcome)
    assert point.job and point.tally
    return result, take_snapshot(point.job, point.tally)


def _succeeded(outcome: Result | Failure) -> Result:
    if isinstance(outcome, Failure):
        raise SimulationError(outcome.error)
    return outcome
