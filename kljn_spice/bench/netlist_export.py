"""Exports a design as a human-readable netlist that plain ngspice can run."""

import itertools
import os
from pathlib import Path

import numpy as np

from kljn_spice.bench.captures.sequence import sequence_text
from kljn_spice.bench.party_export import PARTY_FILE, has_exportable_party, party_text
from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import DesignOrPath, as_design, design_text
from kljn_spice.link.design.settings import NETLIST_BITS, Settings
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.netlist.loop import probe_vectors
from kljn_spice.link.netlist.tables import MAX_ROWS, rows_per_period
from kljn_spice.link.netlist.timing import EdgeBreakpoints, Stepping
from kljn_spice.link.netlist.transient_deck import transient_deck
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.signals.noise_sources import draw_noise, noise_waveform
from kljn_spice.link.signals.playback import hum_phases, least_points, play
from kljn_spice.link.signals.random_streams import Purpose, stream
from kljn_spice.link.signals.sampling import eve_snr
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.engines import inputs_of_run
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.link.simulate.timestep.edge_steps import plan_edges
from kljn_spice.spice.batch import NETLIST
from kljn_spice.spice.model_decks import Voltages
from kljn_spice.spice.process import find_ngspice
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError, SimulationError

# A breakpoint on every sample and a fine step suit any circuit and any ngspice, so the deck can be
# written on a machine that has none.
_OVERSAMPLE = 17
# For a user's model, whose time constants cannot be found without running ngspice.
_GENEROUS_EDGE = EdgeBreakpoints(first=110, later=20, outputs=5)
_MEASURED_PERIODS = 16
SEQUENCE, DESIGN, RAW = "sequence.csv", "loop.toml", "loop.raw"


def write_netlist(
    design: DesignOrPath, folder: str | os.PathLike[str], *, bits: int = NETLIST_BITS, seed: int = 0
) -> Path:
    """Write one loop as a deck that plain ngspice runs, with the noise tables that it reads.

    `sequence.csv` and `loop.toml` go with it, for `analyse`, and the built-in party as `party.lib`.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    folder : path
        Where the files go. It is made if it does not exist.
    bits : int, default 8
        Clock periods to simulate.
    seed : int, default 0
        The noise and the resistors are those of `run` with this seed.

    Returns
    -------
    Path
        The path of `loop.cir`.

    Raises
    ------
    InputError
        If the design cannot be used, or the deck would be too large.
    OSError
        If a file cannot be written.

    Examples
    --------
    >>> write_netlist(Design(), "deck").name
    'loop.cir'
    """
    design = as_design(design)
    check_protocol(design)
    settings = Settings(bits=bits, seed=seed)
    stepping = _stepping(design)
    if settings.bits * rows_per_period(design, stepping) > MAX_ROWS - 1000:
        raise InputError(f"The deck would have over {MAX_ROWS:,} noise points. Lower --bits.")
    sequence, drawn = _inputs(design, settings)
    resistors, points = sequence[None], stepping.noise_points
    waveform = play(design, noise_waveform(design, drawn[None], points), points)
    deck = transient_deck(
        design,
        stepping,
        resistors,
        waveform,
        [_start(design, resistors[0, 0])],
        _measurements(design, resistors[0]),
        hum_phases(design, np.zeros(1, int)),
    )
    path = Path(folder)
    path.mkdir(parents=True, exist_ok=True)
    for name, body in deck.files().items():
        # The folder may be the user's own, and the deck needs no start-up file.
        if name != ".spiceinit":
            (path / name).write_bytes(body)
    (path / SEQUENCE).write_text(sequence_text(design, sequence), encoding="ascii")
    _write_new(path / DESIGN, design_text(design))
    if has_exportable_party(design):
        _write_new(path / PARTY_FILE, party_text(design))
    return path / NETLIST


def _write_new(path: Path, text: str) -> None:
    """Writes a user-editable file. An existing file that differs is first renamed to NAME.<n>."""
    if path.exists() and path.read_bytes() != text.encode():
        older = (path.with_name(f"{path.name}.{n}") for n in itertools.count(1))
        path.rename(next(name for name in older if not name.exists()))
    path.write_bytes(text.encode())


def analyse_command(folder: Path) -> list[str]:
    """The `kljn-spice analyse` command, as a word list, that scores the netlist's raw file."""
    words = ["kljn-spice", "analyse", str(folder / RAW), "--design", str(folder / DESIGN)]
    words += ["--sequence", str(folder / SEQUENCE)]
    for probe, vector in zip(PROBES, probe_vectors(1), strict=True):
        words += ["--probe", f"{probe.replace('_', '-')}={vector}"]
    return words


def has_ngspice() -> bool:
    try:
        return bool(find_ngspice())
    except SimulationError:
        return False


def _inputs(design: Design, settings: Settings) -> tuple[Ints, Floats]:
    """The (resistor sequence, noise samples) for a deck.

    They are those that `run` uses with the same seed, unless ngspice is not installed.
    """
    if has_ngspice():
        return inputs_of_run(design, settings)
    rng = stream(settings.seed, 0, Purpose.NOISE)
    return rng.integers(len(design.bank), size=(settings.bits, 2)), draw_noise(
        design, rng, settings.bits
    )[0]


def _start(design: Design, pair: Ints) -> Voltages:
    """The DC voltages of the nodes in the user's SPICE models, with the resistors `pair` connected.

    They are the deck's initial conditions. The result is empty if ngspice is not installed.
    """
    return loop_operating_point(design, (int(pair[0]), int(pair[1]))).start if has_ngspice() else {}


def _stepping(design: Design) -> Stepping:
    oversample = design.oversample or max(_OVERSAMPLE, least_points(design, eve_snr(design)))
    edge = EdgeBreakpoints(first=4)
    if design.board.has_memory:
        edge = _GENEROUS_EDGE if models_of(design) else plan_edges(design, oversample).breakpoints
    return Stepping(oversample, edge, restart_ratio=None)


def _measurements(design: Design, resistors: Ints) -> str:
    lines = ["", "", "* The rms at Alice's end in each period's measured window"]
    for number, pair in enumerate(resistors[:_MEASURED_PERIODS].tolist()):
        edge = number * design.period_samples
        start, end = edge + design.window.start, edge + design.window.stop - 0.01
        window = f"from={start * design.sample_time:.9g} to={end * design.sample_time:.9g}"
        name = f"period{number}_{pair_name(design, *pair).lower()}"
        for quantity, vector in zip(("volts", "amps"), probe_vectors(1), strict=False):
            lines.append(f".meas tran {name}_{quantity} rms {vector} {window}")
    return "\n".join(lines)
