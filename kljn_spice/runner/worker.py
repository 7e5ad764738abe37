"""What runs on a worker, which may be another machine."""

from kljn_spice.design.design import Design
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.ngspice.executable import ngspice_version
from kljn_spice.scoring.tally import Tally
from kljn_spice.simulation.assessment import Assessment, assess
from kljn_spice.simulation.chunk import simulate_chunk
from kljn_spice.simulation.job import Job
from kljn_spice.version import __version__


def local_versions() -> tuple[str, str]:
    """This machine's versions of kljn-spice and of ngspice."""
    return __version__, ngspice_version()


def run_chunk(job: Job, number: int, periods: int, versions: tuple[str, str]) -> list[Tally]:
    _check_versions(versions)
    return simulate_chunk(job, number, periods)


def run_assessment(
    design: Design, samples: float | None, versions: tuple[str, str]
) -> Assessment | str:
    """A design that cannot be assessed gives the reason, since a search goes on without it."""
    _check_versions(versions)
    try:
        return assess(design, samples)
    except (InputError, SimulationError) as error:
        return str(error)


def _check_versions(callers: tuple[str, str]) -> None:
    """Counts from other versions must not be added to the caller's own."""
    if callers != local_versions():
        raise SimulationError(
            "A worker has kljn-spice {} and ngspice {}, but this machine has {} and {}. Install "
            "the same on all.".format(*local_versions(), *callers)
        )
