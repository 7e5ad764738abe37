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

    `files` are paths or `Capture`s on one time axis. `probes` names each probe's channel, as in
    `{"alice_voltage": "CH1", "alice_current": "CH2/5000"}`. A BER and the attacks need the
    `sequence` that was played; `attacks=()` leaves the attacks out. `rate` serves a file that has
    no time base.
    """
    settings = with_functions(Settings(), detectors, attacks)
    design = with_schemes(as_design(design), schemes)
    return analyse_with_periods(files, design, sequence, probes or {}, settings, rate)[0]
