"""The list of commands."""

import click

from kljn_spice.cli.attack import attack
from kljn_spice.cli.bench import analyse, stimulus
from kljn_spice.cli.designing import budget, limits, optimise
from kljn_spice.cli.exchange import exchange
from kljn_spice.cli.inspection import doctor, inspect, netlist, theory
from kljn_spice.cli.paper import paper
from kljn_spice.cli.simulate import run
from kljn_spice.cli.sweeps import report, sweep
from kljn_spice.version import __version__

_OTHER_SPELLINGS = {"optimize": "optimise", "analyze": "analyse"}


class _InOrder(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, _OTHER_SPELLINGS.get(cmd_name, cmd_name))

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[
        run,
        inspect,
        paper,
        attack,
        budget,
        limits,
        optimise,
        sweep,
        report,
        stimulus,
        analyse,
        netlist,
        exchange,
        theory,
        doctor,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80},
)
@click.version_option(__version__, message="kljn-spice %(version)s")
def commands() -> None:
    """Circuit-level simulation of KLJN and Flip-KLJN key exchange.

    Values take units and prefixes, as in 4k7, 100pF, 5kHz, 100ft or 27C.

    \b
    Example:
      kljn-spice run --alpha 10
    """
