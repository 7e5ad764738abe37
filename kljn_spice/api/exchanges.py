"""Simulates a key exchange or a two-way data transfer, with the protocol's feedback.

"Closed loop" means that a party's reading in one period can change its resistor in the next.
"""

import hashlib
import re
from collections.abc import Sequence

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.design.parameters import BANK_SCHEMES, PARAMETERS, USUAL_SCHEMES
from kljn_spice.link.design.settings import EXCHANGE_BITS, SETTINGS
from kljn_spice.link.protocol.schemes import SCHEMES, schemes_of
from kljn_spice.link.results.exchange import Exchange
from kljn_spice.link.signals.random_streams import Purpose, stream
from kljn_spice.link.simulate.closed_loop import close_loop, exchange_record
from kljn_spice.sweeps.progress import Progress, progress_callback
from kljn_spice.values.arrays import Ints
from kljn_spice.values.errors import InputError

MAX_DATA_BYTES = 65_536
_MAX_BITS = 8 * MAX_DATA_BYTES


def exchange(
    design: DesignOrPath,
    *,
    alice_bits: str | Sequence[int] | None = None,
    bob_bits: str | Sequence[int] | None = None,
    bits: int = EXCHANGE_BITS,
    seed: int = 0,
    progress: Progress = None,
) -> Exchange:
    """Simulate a key exchange with feedback: a misreading can change a party's next resistor.

    The design must name one scheme and one detector. If left at their defaults, they are `flip` and
    `jvcd`. Bits that are not given come from the seed, so the key is no secret.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    alice_bits : str or list of int, optional
        Her bits, such as "0110". By default they are random.
    bob_bits : str or list of int, optional
        His bits, as many as hers.
    bits : int, default 64
        Clock periods, if neither party's bits are given.
    seed, progress
        As for `run`.

    Returns
    -------
    Exchange
        Both parties' keys, the places where they differ, and each period.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice fails.

    Examples
    --------
    >>> done = exchange(Design(cable="ideal"), bits=16)
    >>> done.alice_key == done.bob_key
    True
    """
    design = _single_protocol(as_design(design))
    seed = SETTINGS["seed"].parse(seed)
    given = {n: _parse_bits(b) for n, b in enumerate((alice_bits, bob_bits)) if b is not None}
    lengths = {len(column) for column in given.values()} or {SETTINGS["bits"].parse(bits)}
    if len(lengths) > 1:
        raise InputError("--alice-bits and --bob-bits differ in length. Make them equal.")
    if max(lengths) > _MAX_BITS:
        raise InputError(f"An exchange is limited to {_MAX_BITS:,} bits. For more, use `run`.")
    chosen = stream(seed, 0, Purpose.RESISTORS).integers(2, size=(max(lengths), 2))
    for side, column in given.items():
        chosen[:, side] = column
    trace = close_loop(
        design,
        chosen,
        seed,
        resend=False,
        progress=progress_callback(progress, len(chosen), "bits"),
    )
    return exchange_record(design, seed, trace)


def transfer(
    design: DesignOrPath,
    alice_data: bytes,
    bob_data: bytes,
    *,
    seed: int = 0,
    progress: Progress = None,
) -> Exchange:
    """Send data in both directions at once, with the flip scheme.

    No errors are corrected, and Eve learns the XOR of the two streams. The lengths are taken as
    public, and the shorter stream is padded with random bits.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    alice_data : bytes
        What Alice sends: 1 to 65,536 bytes.
    bob_data : bytes
        What Bob sends: 1 to 65,536 bytes.
    seed, progress
        As for `run`.

    Returns
    -------
    Exchange
        `alice_received` and `bob_received` hold the bytes that arrived.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice fails.

    Examples
    --------
    >>> transfer(Design(cable="ideal"), b"Hi", b"Ho").bob_received
    b'Hi'
    """
    design = _single_protocol(as_design(design))
    seed = SETTINGS["seed"].parse(seed)
    if not schemes_of(design)[0].keeps_unmixed:
        able = " or ".join(name for name, scheme in SCHEMES.items() if scheme.keeps_unmixed)
        raise InputError(f"--scheme is {design.scheme[0]}, but only {able} can carry data.")
    files = {"alice": alice_data, "bob": bob_data}
    for party, data in files.items():
        if not 0 < len(data) <= MAX_DATA_BYTES:
            size = f"{len(data):,} bytes" if data else "empty"
            raise InputError(
                f"--{party}-data is {size}, but must be 1 to {MAX_DATA_BYTES:,} bytes."
            )
    length = 8 * max(map(len, files.values()))
    chosen = stream(seed, 0, Purpose.RESISTORS).integers(2, size=(length, 2))
    for side, (party, data) in enumerate(files.items()):
        chosen[: 8 * len(data), side] = np.unpackbits(
            np.frombuffer(_scramble(party, data), np.uint8)
        )
    trace = close_loop(
        design, chosen, seed, resend=True, progress=progress_callback(progress, len(chosen), "bits")
    )
    read = (trace.decisions.far ^ trace.maps)[~trace.decisions.flagged]
    at_alice = _scramble("bob", np.packbits(read[: 8 * len(bob_data), 0]).tobytes())
    at_bob = _scramble("alice", np.packbits(read[: 8 * len(alice_data), 1]).tobytes())
    return exchange_record(design, seed, trace, at_alice, at_bob)


def _scramble(party: str, data: bytes) -> bytes:
    """XOR the data with a public sequence to balance 0s and 1s. Self-inverse; adds no secrecy."""
    mask = hashlib.shake_128(party.encode()).digest(len(data))
    return bytes(a ^ b for a, b in zip(data, mask, strict=True))


def _single_protocol(design: Design) -> Design:
    if design.scheme == USUAL_SCHEMES:
        design = design.replace(scheme=USUAL_SCHEMES[0])
    if design.detector == PARAMETERS["detector"].default:
        design = design.replace(detector="jvcd")
    if len(design.scheme) > 1 or len(design.detector) > 1:
        raise InputError("A closed loop follows one --scheme and one --detector. Give one of each.")
    if design.scheme[0] in BANK_SCHEMES:
        raise InputError(
            "A closed loop sends one bit with two resistors, so it cannot run the "
            f"{design.scheme[0]} scheme."
        )
    return design


def _parse_bits(bits: str | Sequence[int]) -> Ints:
    items = list(re.sub(r"[\s,_]", "", bits) if isinstance(bits, str) else bits)
    if not items or not set(items) <= {0, 1, "0", "1"}:
        raise InputError(f"The bits are {str(bits)[:40] or 'empty'}, but they must be 0s and 1s.")
    return np.array([item in (1, "1") for item in items], int)
