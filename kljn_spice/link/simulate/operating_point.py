"""The DC operating point that a loop with models reaches after power-on."""

from dataclasses import replace
from functools import lru_cache

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import DAC_PARAMETERS, PARAMETERS, READING_PARAMETERS
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.netlist.cards import deck_with_models
from kljn_spice.link.netlist.loop import probe_vectors
from kljn_spice.link.netlist.steady_state_decks import silent_loop
from kljn_spice.spice.batch import Deck, simulate
from kljn_spice.spice.model_decks import nodesets
from kljn_spice.spice.operating_point import OperatingPoint, find_operating_point
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL

# Fixed values for the parameters that cannot change the DC operating point, so that designs which
# differ only in these parameters share one search.
_IRRELEVANT_AT_DC = {
    "bandwidth": 1e-4,
    **{"generator_rms": None, "temperature": 1e15},
    **{"alice_generators": (), "bob_generators": (), "vmg": False, "temperature_offset": False},
    **{"alice_temperature_error": (), "bob_temperature_error": ()},
    "wire_temperature": 0.0,
    "sections": 1,
    **{"clock_skew": 0.0, **dict.fromkeys(DAC_PARAMETERS)},
    **{n: PARAMETERS[n].default for n in READING_PARAMETERS},
    **{n: p.default for n, p in PARAMETERS.items() if not p.simulated},
    **{n: PARAMETERS[n].default for n in ("samples", "guard", "ramp", "oversample", "break_time")},
}


def loop_operating_point(design: Design, pair: tuple[int, int]) -> OperatingPoint:
    """The DC operating point of the loop with a resistor `pair`, by the loop's local node names.

    It is empty for a design with no models, since built-in parts have only one DC state.
    """
    if not models_of(design):
        return OperatingPoint({})
    return _loop_operating_point(reduced_to_dc(design), pair)


@lru_cache(maxsize=16)
def reduced_to_dc(design: Design) -> Design:
    """The design, with the parameters that do not affect its DC operating point reset."""
    return design.as_measured().replace(**_IRRELEVANT_AT_DC)


@cache_per_ngspice(128)
def _loop_operating_point(design: Design, pair: tuple[int, int]) -> OperatingPoint:
    def bench(analysis: str, cards: str) -> Deck:
        netlist = f"{silent_loop(design, pair, analysis)}{cards}\n.end\n"
        return deck_with_models(design, netlist, analysis)

    operating_point = find_operating_point(bench, pins=("x0.alice", "x0.bob"))
    vectors = probe_vectors(1, outside=design.board.has_outside)
    deck = bench(SMALL_SIGNAL, f"{nodesets(operating_point.start)}.op")
    probes = simulate(deck, lambda raw: raw.select(vectors)[0].tolist())
    return replace(operating_point.inside("x0"), probes=tuple(probes))
