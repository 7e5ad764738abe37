"""Each period's resistors, readings, flags and states, as the columns of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.board import pair_name, resistor_names
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.protocol.detectors import BOTH, Decisions
from kljn_spice.link.protocol.readings import Readings
from kljn_spice.link.protocol.state_machine import run_states
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.statistics.tally import PeriodLog

Columns = dict[str, NDArray[Any]]


def log_periods(readings: Readings, decisions: dict[str, Decisions]) -> PeriodLog:
    return PeriodLog(
        next(iter(decisions.values())).resistors,
        np.transpose(readings.mean_squares),
        {detector: decided.far for detector, decided in decisions.items()},
        {detector: decided.flagged for detector, decided in decisions.items()},
    )


def period_table(design: Design, log: PeriodLog, periods: int) -> Columns:
    """Table columns for a run's first `periods` periods. States are those at a period's start."""
    rows = np.arange(len(log.resistors))
    columns = {"time": rows * design.clock_period, "row": rows} | decision_columns(design, log)
    squares = log.mean_squares * signal_units(design)[: len(PROBES)] ** 2
    columns |= dict(zip(PROBES, squares.T, strict=True))
    for scheme in (scheme for scheme in counted_schemes(design).values() if scheme.has_state):
        for detector, decided in _decisions(log).items():
            states = np.array(scheme.states)[run_states(scheme, decided, design.on_flag)[:-1]]
            names = (f"{scheme.name}_{detector}_{party}_state" for party in PARTIES)
            columns |= dict(zip(names, states.T, strict=True))
    return {name: column[:periods] for name, column in columns.items()}


def decision_columns(design: Design, log: PeriodLog, parties: Sequence[int] = BOTH) -> Columns:
    """Table columns of the true resistors, their level's name, and each detector's decisions."""
    names, resistors = np.array(resistor_names(len(design.bank))), log.resistors.astype(int)
    columns = {party: names[own] for party, own in zip(PARTIES, resistors.T, strict=True)}
    columns["level"] = level_names(design)[tuple(resistors.T)]
    for detector, decided in _decisions(log).items():
        for side in parties:
            columns[f"{detector}_{PARTIES[side]}_reads"] = names[decided.far[:, side]]
        columns[f"{detector}_flag"] = decided.flagged
    return columns


def level_names(design: Design) -> NDArray[np.str_]:
    """Each resistor pair's name, such as "LL" or "HH", as (Alice's resistor, Bob's).

    A pair and its reverse share a name, as they share a level: LH and HL are both "mixed".
    """
    size = len(design.bank)
    names = [pair_name(design, *sorted(pair)) for pair in np.ndindex(size, size)]
    return np.array([name.replace("LH", "mixed") for name in names]).reshape(size, size)


def _decisions(log: PeriodLog) -> dict[str, Decisions]:
    """Rebuild each detector's `Decisions` from a log, whose arrays may be stored as floats."""
    return {
        name: Decisions(log.resistors.astype(int), far.astype(int), log.flagged[name].astype(bool))
        for name, far in log.far.items()
    }
