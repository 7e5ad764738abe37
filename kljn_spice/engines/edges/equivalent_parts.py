"""Built-in parts that behave like a user's models, so that the same edge planning serves both."""

import math
from dataclasses import replace

import numpy as np

from kljn_spice.design.board import Board
from kljn_spice.design.design import Design
from kljn_spice.design.ladder import sections_by_phase
from kljn_spice.design.presets import Wire
from kljn_spice.signals.probes import PROBES, Probes
from kljn_spice.signals.response import Response

# The AC response cannot show injected charge. This is more than most analogue switches have.
_ASSUMED_CHARGE = 100e-12
# A model's own ladder is unknown, so the stand-in has modes over a range of frequencies.
_FEWEST_SECTIONS = 4
# In units of the bandwidth.
_READ_AT = 0.05


def equivalent_board(design: Design, response: Response) -> Board:
    """Read from Bob's generator driving the loop, with both parties on their lowest resistors."""
    board, omega = design.board, 2 * math.pi * _READ_AT * design.bandwidth
    gain = response.at((0, 0), np.array([_READ_AT]))[0, :, board.banks[1][0].channel]
    alice, bob = Probes(*gain[: len(PROBES)].tolist()).ends
    if design.cable_model:
        series = 2 * (bob.voltage - alice.voltage) / (bob.current - alice.current)
        shunt = 2 * (alice.current + bob.current) / (alice.voltage + bob.voltage)
        wire = Wire(*(max(x, 0.0) for x in (series.real, series.imag / omega, shunt.imag / omega)))
        sections = max(sections_by_phase(wire, design.bandwidth), _FEWEST_SECTIONS)
        board = replace(board, wire=wire, sections=sections)
    if design.switch_model:
        admittance = -alice.current / alice.voltage
        switch = replace(
            board.switch,
            resistance=max(1 / admittance.real - board.banks[0][0].resistance, 0.0),
            on_capacitance=max(admittance.imag / omega, 0.0),
            charge=_ASSUMED_CHARGE,
        )
        board = replace(board, switch=switch)
    return board
