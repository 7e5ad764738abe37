"""The `exchange` command: a closed-loop key exchange or two-way data transfer."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kljn_spice.cli import options
from kljn_spice.cli.console import progress_bar, say, show_result, warn
from kljn_spice.cli.options import option
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import in_words
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import EXCHANGE_BITS
from kljn_spice.link.results.record import save_json
from kljn_spice.values.errors import InputError
from kljn_spice.values.text_file import read_bytes

if TYPE_CHECKING:
    from kljn_spice.link.results.exchange import Exchange

_GROUP = "Exchange"
_RECEIVED = ("alice_received.bin", "bob_received.bin")


@options.command
@option("--alice-bits 0110...", _GROUP, "In place of random bits.")
@option("--bob-bits 0110...", _GROUP, "Likewise for Bob.")
@option("--alice-data FILE", _GROUP, "Alice sends this.", type=Path)
@option("--bob-data FILE", _GROUP, "Bob sends this.", type=Path)
@options.setting_options("bits", "seed", bits=EXCHANGE_BITS)
@option("--trace N", "Output", "Periods to show. [default: 32]", type=click.IntRange(0), default=32)
@options.out_option("Save exchange.json and the received files here. [default for data: received]")
@options.output_options
@options.design_options
def exchange(trace: int, out: Path | None, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Exchange a key or two-way data, period by period.

    Each party chooses its next resistor from its bit and its flip state, so a misreading can affect
    later periods. It uses one scheme and one detector: flip and jvcd, unless you name others.

    \b
    Examples:
      kljn-spice exchange --detector voltage --samples 40
      kljn-spice exchange --alice-data a.bin --bob-data b.bin --out received
    """
    from kljn_spice.api import exchanges
    from kljn_spice.link.simulate.measured_parts import model_remarks
    from kljn_spice.report.text.exchange import CAVEAT, exchange_text

    bits = {name: flags.pop(name) for name in ("alice_bits", "bob_bits")}
    paths = [flags.pop(name) for name in ("alice_data", "bob_data")]
    design, settings = options.gather(flags, bits=EXCHANGE_BITS)
    warn([*in_words(design_warnings(design)), *model_remarks(design)])
    if any(paths):
        if not all(paths) or any(bits.values()):
            raise InputError("Give both --alice-data and --bob-data, and no bits beside them.")
        out = out or Path("received")
        done, outcome = _transfer(design, settings.seed, paths, out, quiet)
    else:
        options.make_folder(out)
        total = max((len(text) for text in bits.values() if text), default=settings.bits)
        with progress_bar(total, "bits", quiet=quiet) as show:
            done = exchanges.exchange(
                design, **bits, bits=settings.bits, seed=settings.seed, progress=show
            )
        outcome = ""
    if as_json:
        say(f"{outcome}{CAVEAT}")
    show_result(done, exchange_text(done, trace, outcome), as_json)
    if out:
        save_json(done, out / "exchange.json")


def _transfer(
    design: Design, seed: int, paths: list[Path], out: Path, quiet: bool
) -> tuple["Exchange", str]:
    from kljn_spice.api.exchanges import MAX_DATA_BYTES, transfer

    from_alice, from_bob = (read_bytes(path, MAX_DATA_BYTES) for path in paths)
    if {path.resolve() for path in paths} & {(out / name).resolve() for name in _RECEIVED}:
        raise InputError(
            f"A received file would overwrite one that is sent. Change --out from {out}."
        )
    if from_alice and from_bob:
        options.make_folder(out)
    with progress_bar(8 * max(len(from_alice), len(from_bob)), "bits", quiet=quiet) as show:
        done = transfer(design, from_alice, from_bob, seed=seed, progress=show)
    outcome = ""
    received = (done.alice_received or b"", done.bob_received or b"")
    for name, sent, got in zip(_RECEIVED, (from_bob, from_alice), received, strict=True):
        (out / name).write_bytes(got)
        wrong = sum((a ^ b).bit_count() for a, b in zip(sent, got, strict=True))
        state = f"{wrong} WRONG bits" if wrong else "intact"
        outcome += f"{out / name}: {len(got):,} bytes, {state}\n"
    return done, outcome
