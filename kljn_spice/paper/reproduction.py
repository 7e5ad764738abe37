"""Runs every simulation needed to reproduce the Flip-KLJN paper."""

from dataclasses import dataclass

from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.result import Failure
from kljn_spice.paper.claims import Claim, check_claims
from kljn_spice.paper.experiments import EXPERIMENTS, JVCD
from kljn_spice.paper.state_machine import DESIGN, StateMachine, measure_state_machine
from kljn_spice.secrecy.eavesdropper import Eve
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.sweeps.runner import run_design, run_sweep
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values.errors import SimulationError

_PERIODS, _QUICK_PERIODS = 100_000, 3000
_ATTACKED, _QUICK_ATTACKED = 4000, 600


@dataclass(frozen=True)
class Reproduction:
    """All the results that reproduce the Flip-KLJN paper.

    `sweeps` has one sweep for each of `EXPERIMENTS`, and `mismatches` has Flip's runs at several N.
    """

    quick: bool
    sweeps: tuple[Sweep, ...]
    mismatches: Sweep
    machine: StateMachine
    claims: tuple[Claim, ...]


def reproduce(seed: int, options: RunOptions, *, quick: bool) -> Reproduction:
    """Run the paper's experiments and check its claims. With a store, a stopped run resumes."""
    plans = []
    for experiment in EXPERIMENTS:
        settings = experiment.settings(seed, quick=quick)
        plans.append((experiment.title, experiment.plan(settings, quick=quick), settings))
    periods = _QUICK_PERIODS if quick else _PERIODS
    counting = Settings(bits=periods // 2, seed=seed)
    by_samples = Sweep(DESIGN, {"samples": (25, 50, 100)}, counting.to_dict())
    plans.append(("the fraction of periods with unequal states", by_samples, counting))
    stages = iter(range(1, len(plans) + 4))

    def announce(title: str) -> None:
        options.on_step(f"{next(stages)} of {len(plans) + 3}: {title}")

    sweeps = []
    for title, plan, settings in plans:
        announce(title)
        sweeps.append(_whole(run_sweep(plan, settings, options)))
    announce("the probabilities that the states come to differ")
    machine = measure_state_machine(periods, seed, options.jobs)
    announce("what Eve learns")
    listening = Settings(
        bits=_QUICK_ATTACKED if quick else _ATTACKED, seed=seed, attack=("optimal",)
    )
    attacked = run_design(JVCD.replace(ramp=4), listening, options, Eve())
    announce("the claims")
    *figures, mismatches = sweeps
    return Reproduction(quick, tuple(figures), mismatches, machine, check_claims(machine, attacked))


def _whole(done: Sweep) -> Sweep:
    for point in done.points:
        if isinstance(point, Failure):
            raise SimulationError(point.error)
    return done
