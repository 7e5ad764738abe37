"""Scoring a capture of real hardware."""

import os
from collections.abc import Mapping, Sequence

from kljn_spice.api.requests import Wanted, with_functions
from kljn_spice.bench.analysis.procedure import Recorded, analyse_with_periods
from kljn_spice.bench.records import Analysis
from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.protocol.custom_schemes import GivenSchemes, with_schemes
from kljn_spice.secrecy.eve.attacks import PASSIVE


def analyse(
    files: Recorded | Sequence[Recorded],
    design: DesignOrPath,
    *,
    sequence: str | os.PathLike[str] | None = None,
    probes: Mapping[str, str] | None = None,
    attacks: Wanted = (PASSIVE,),
    rate: float | str | None = None,
    detectors: Wanted = (),
    schemes: GivenSchemes = (),
) -> Analysis:
    """Score captured waveforms against a design, as `run` and `attack` score simulated ones.

    Parameters
    ----------
    files : path, Capture, or a list of them
        The recording, in any format that `read_capture` reads.
    design : Design or path
        The link, or a design file that describes it.
    sequence : path, optional
        The sequence.csv that was played. The BER and the attacks need it.
    probes : mapping, optional
        The channel of each probe, as in `{"alice_voltage": "CH1", "alice_current": "CH2/5000"}`.
    attacks : names or functions, default ("passive",)
        As for `attack`. `()` leaves the attacks out.
    rate : float or str, optional
        Samples per second, for a file that has no time base.
    detectors, schemes
        As for `run`.

    Returns
    -------
    Analysis
        A `Result`, with the parameters in which the hardware differs from the design as `fitted`.

    Raises
    ------
    InputError
        If a file cannot be read, or the capture cannot be scored. The message names the cause.
    SimulationError
        If ngspice fails.

    Examples
    --------
    >>> import subprocess
    >>> design = Design(cable="ideal", samples=20)
    >>> deck = write_netlist(design, "deck", bits=40)
    >>> command = ["ngspice", "-b", "-r", "capture.raw", deck.name]
    >>> _ = subprocess.run(command, cwd="deck", capture_output=True, check=True)
    >>> probes = {"alice_voltage": "v(x0.alice)"}
    >>> analyse("deck/capture.raw", design, probes=probes, attacks=()).capture["parties"]
    ['alice']
    """
    settings = with_functions(Settings(), detectors, attacks)
    design = with_schemes(as_design(design), schemes)
    return analyse_with_periods(files, design, sequence, probes or {}, settings, rate)[0]
